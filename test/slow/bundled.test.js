/* A program that esbuild has joined with the package into one file. */
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { run, tempDirectory } from '../helpers/server.js';

const ROOT = join(import.meta.dirname, '../..');

/** The batch is large enough for the store to start its threads. */
const PROGRAM = `import { open } from 'internd';
  open('data').then(async (store) => {
    const ids = await store.intern(Array.from({ length: 500_000 }, (_, index) => 'word' + index));
    console.log(ids.at(-1), (await store.stats()).queue.tasks > 0);
    await store.close();
  });`;

/** `install` is given the path at which the package would be installed. */
async function runBundle(format, install) {
  const cwd = tempDirectory();
  const outfile = join(cwd, `program.${format === 'esm' ? 'mjs' : 'cjs'}`);
  const stdin = { contents: PROGRAM, resolveDir: ROOT };
  await build({ stdin, outfile, format, bundle: true, platform: 'node', logLevel: 'error' });
  mkdirSync(join(cwd, 'node_modules'));
  install(join(cwd, 'node_modules/internd'));
  return run(process.execPath, [outfile], { cwd });
}

test.each(['esm', 'cjs'])('as %s, it works where the package is installed', async (format) => {
  const { stdout, stderr } = await runBundle(format, (path) => symlinkSync(ROOT, path));
  expect([stdout, stderr]).toEqual(['499999 true\n', '']);
});

test('without the package, or with another build of it, the error says what to do', async () => {
  const alone = await runBundle('esm', () => undefined);
  expect(alone.stderr).toMatch(/is not installed beside it.*--external:internd/);
  const other = await runBundle('cjs', (path) => {
    cpSync(join(ROOT, 'package.json'), join(path, 'package.json'));
    mkdirSync(join(path, 'dist'));
    writeFileSync(join(path, 'dist/build-id'), 'another');
  });
  expect(other.stderr).toMatch(/another build of it is installed.*--external:internd/);
});
