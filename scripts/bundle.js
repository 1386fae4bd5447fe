// Joins the executable, and the workers' entry, into a few files each. Loading their modules one by
// one would take longer than most commands do.
import { createHash } from 'node:crypto';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import { build } from 'esbuild';

const OUT = 'dist/bin';

/** A module finds the files beside it by its own URL, so it keeps that. */
const keepUrls = {
  name: 'keep-urls',
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.js$/ }, async ({ path }) => {
      const own = JSON.stringify(relative(OUT, path).replaceAll(sep, '/'));
      const source = await readFile(path, 'utf8');
      return {
        contents: source.replaceAll('import.meta.url', `new URL(${own}, import.meta.url).href`),
      };
    }),
};

const shared = {
  outdir: OUT,
  bundle: true,
  platform: 'node',
  format: 'esm',
  packages: 'external',
  allowOverwrite: true,
  plugins: [keepUrls],
};

/** Names the build by a digest of its code. src/wire/installed.ts says what that is for. */
async function stampBuildId() {
  const hash = createHash('sha256').update(await readFile('dist/kernel/release.wasm'));
  for (const name of (await readdir('dist/src', { recursive: true })).sort())
    if (name.endsWith('.js')) hash.update(await readFile(join('dist/src', name)));
  const id = hash.digest('hex').slice(0, 12);
  const module = 'dist/src/wire/installed.js';
  await writeFile(module, (await readFile(module, 'utf8')).replace('BUILD_ID_PLACEHOLDER', id));
  await writeFile('dist/build-id', id);
}

await stampBuildId();
await build({ ...shared, entryPoints: ['dist/bin/internd.js'], splitting: true });
await build({ ...shared, entryPoints: { worker: 'dist/workers/main.js' } });
