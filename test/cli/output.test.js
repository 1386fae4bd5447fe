import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { INTERND } from '#dist/load/server-process.js';
import { appendTo, writeOutput } from '#dist/src/cli/output.js';
import { OutputDirectory } from '#dist/src/cli/output-directory.js';
import { partitionsOf } from '#dist/src/cli/partitions.js';
import { startsZstd, unzstd } from '#dist/src/wire/text/zstd.js';
import { cli, eventually, run, serve, tempDirectory } from '../helpers/server.js';

const IS_ROOT = process.getuid() === 0;
const NOBODY = 65534;

const write = (path, text = 'new') => writeOutput(path, (add) => add(Buffer.from(text)));
const read = (...path) => fs.readFileSync(join(...path), 'utf8');
const listing = (path) => fs.readdirSync(path, { recursive: true }).sort();

/** A new directory that holds the files, by their paths. */
function tree(files) {
  const root = tempDirectory();
  for (const [path, text] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true });
    fs.writeFileSync(join(root, path), text);
  }
  return root;
}

test('a descriptor is written where it stands, so >> appends', async () => {
  const cwd = tree({ all: 'old\n', 'in.csv': 'u\na\n' });
  const { url } = await serve();
  const encode = `"${process.execPath}" "${INTERND}" encode in.csv -c u --url ${url}`;
  const script = `${encode} -o /dev/stdout >> all; ${encode} >> in.csv`;
  expect((await run('bash', ['-c', script], { cwd })).stderr).toMatch(/are the same file/);
  const descriptor = fs.openSync(join(cwd, 'all'), 'a');
  fs.symlinkSync(`/dev/fd/${descriptor}`, join(cwd, 'link'));
  await write(join(cwd, 'link'));
  fs.closeSync(descriptor);
  expect([read(cwd, 'all'), read(cwd, 'in.csv')]).toEqual(['old\nu\n0\nnew', 'u\na\n']);
});

test('a link stays a link, a pipe a pipe, and a replaced file keeps its owner and mode', async () => {
  const root = tree({ file: 'old' });
  const at = (name) => join(root, name);
  fs.chmodSync(at('file'), 0o666);
  if (IS_ROOT) fs.chownSync(at('file'), NOBODY, NOBODY);
  const { uid, gid, mode } = fs.statSync(at('file'));
  fs.symlinkSync('file', at('link'));
  fs.symlinkSync('later', at('dangling'));
  execFileSync('mkfifo', [at('pipe')]);
  const piped = fs.promises.readFile(at('pipe'), 'utf8');
  for (const name of ['link', 'dangling', 'pipe']) await write(at(name));
  expect([read(at('file')), read(at('later')), await piped]).toEqual(['new', 'new', 'new']);
  expect(fs.statSync(at('file'))).toMatchObject({ uid, gid, mode });
  expect(listing(root)).toEqual(['dangling', 'file', 'later', 'link', 'pipe']);
  await expect(write(root)).rejects.toThrow(/it is a directory/);
});

test.runIf(IS_ROOT)("root's new file goes to the owner of its directory", async () => {
  const root = tempDirectory();
  fs.chownSync(root, NOBODY, NOBODY);
  await write(join(root, 'new'));
  await appendTo(join(root, 'appended'), (_, add) => add(Buffer.from('new\n')));
  for (const name of ['new', 'appended'])
    expect(fs.statSync(join(root, name))).toMatchObject({ uid: NOBODY, gid: NOBODY });
});

test('an empty output is still a valid gzip or zstd file', async () => {
  const root = tempDirectory();
  const writeNothing = (name) =>
    writeOutput(join(root, name), async () => {}).then(() => fs.readFileSync(join(root, name)));
  expect(await writeNothing('plain')).toHaveLength(0);
  expect(gunzipSync(await writeNothing('a.gz'))).toHaveLength(0);
  const frame = await writeNothing('a.zst');
  expect([startsZstd(frame), (await unzstd([frame]).next()).done]).toEqual([true, true]);
});

/** Writes over a file that holds "older", in a directory that can't be written. `last` is code to run before the end. */
async function writeOver(text, last) {
  const root = tree({ file: 'older' });
  fs.chmodSync(join(root, 'file'), 0o666);
  fs.chmodSync(root, 0o555);
  const script = `
    import { execFileSync } from 'node:child_process';
    import { readFileSync } from 'node:fs';
    import { writeOutput } from '${new URL('../../dist/src/cli/output.js', import.meta.url)}';
    if (process.getuid() === 0) process.setuid(${NOBODY});
    await writeOutput('file', async (add) => {
      await add(Buffer.from('${text}'));
      ${last};
    });`;
  const result = await run(process.execPath, ['--input-type=module', '-e', script], {
    cwd: root,
    env: {},
  });
  fs.chmodSync(root, 0o755);
  return [result.stderr, result.stdout, read(root, 'file')];
}

test.each(['new', 'new and longer'])(
  'a file whose directory can not be written is written over, once the output is whole: %s',
  async (text) => {
    const printFile = `console.log(readFileSync('file', 'utf8'))`;
    expect(await writeOver(text, printFile)).toEqual(['', 'older\n', text]);
  },
);

test.runIf(process.platform === 'linux')(
  'a file that has no room to grow is not written over',
  async () => {
    const limitSize = `execFileSync('prlimit', ['--fsize=8', '--pid=' + process.pid])`;
    const [stderr, , text] = await writeOver('new and longer', limitSize);
    expect([stderr, text]).toEqual([expect.stringContaining("can't be written (EFBIG"), 'older']);
  },
);

test.each(['SIGHUP', 'SIGQUIT'])(
  '%s leaves no draft, nor a directory made for one',
  async (signal) => {
    const cwd = tempDirectory();
    const { url } = await serve();
    execFileSync('mkfifo', [join(cwd, 'in.csv')]);
    const args = [INTERND, 'encode', 'in.csv', '-c', 'u', '-o', 'out/deep/', '--url', url];
    const child = spawn(process.execPath, args, { cwd });
    onTestFinished(() => child.kill('SIGKILL'));
    // The pipe stays open, so the command is waiting to read when the signal comes.
    const pipe = await fs.promises.open(join(cwd, 'in.csv'), 'w');
    onTestFinished(() => pipe.close());
    await pipe.writeFile(`u\n${`${'a'.repeat(99)}\n`.repeat(6000)}`);
    await eventually(() => expect(listing(cwd).join()).toContain('.tmp'));
    child.kill(signal);
    const [status, cause] = await once(child, 'exit');
    expect([status ?? 128 + constants.signals[cause], listing(cwd)]).toEqual([
      128 + constants.signals[signal],
      ['in.csv'],
    ]);
  },
);

test('an old part is warned of, and --overwrite removes it', async () => {
  const cwd = tree({
    'in/_day=1/b.csv': 'u\na\n',
    'out/_day=1/a.csv': 'u\n0\n',
    'out/_SUCCESS': '',
  });
  const { url, info } = await serve();
  const encode = (flag) =>
    cli(['encode', 'in', '-o', 'out', '-c', 'u', '--url', url, flag], { cwd });
  expect(await encode('--strict')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/out already holds _day=1\/a.csv.*--overwrite/),
  });
  expect((await info()).strings).toBe(0);
  expect(await encode('--overwrite')).toMatchObject({ status: 0, stderr: '' });
  expect(listing(join(cwd, 'out'))).toEqual(['_day=1', '_day=1/b.csv']);
});

test('--overwrite removes neither a new store nor its own output, behind a link', async () => {
  const cwd = tree({ 'in/a.csv': 'u\na\n', 'real/out/v1/a.csv': '', 'real/out/v1/old.csv': '' });
  fs.symlinkSync('real', join(cwd, 'link'));
  fs.symlinkSync('v1/a.csv', join(cwd, 'real/out/a.csv'));
  const encode = (dataDir) =>
    cli(['encode', 'in', '-c', 'u', '-o', 'link/out', '--overwrite', '--data-dir', dataDir], {
      cwd,
    });
  expect((await encode('link/out/ids')).stderr).toContain('holds the data directory');
  expect(await encode('ids')).toMatchObject({ status: 0, stderr: '' });
  expect(listing(join(cwd, 'real/out'))).toEqual(['a.csv', 'v1', 'v1/a.csv']);
  expect(read(cwd, 'real/out/a.csv')).toBe('u\n0\n');
});

/** The warnings and the refusal that come before any file is opened. */
async function complaints(files, input, { output = 'out', dataDir, ...flags } = {}) {
  const root = tree(Object.fromEntries(files.map((path) => [path, ''])));
  const said = [];
  const plan = { columns: [{ name: 'land' }], warn: (message) => said.push(message) };
  const { partitions } = await partitionsOf([join(root, input)], join(root, output), plan.warn);
  await new OutputDirectory(join(root, output), partitions)
    .check(plan, { ...flags, dataDir: dataDir && join(root, dataDir) })
    .catch((error) => said.push(error.message));
  return { said: said.join('\n'), inputs: partitions.length };
}

test.each([
  [['t/_delta_log/0.json', 't/a=1/p', 't/a=2/p'], 't', {}, /^[^\n]*Delta Lake[^\n]*$/, 2],
  [['t/_delta_log/0.json', 't/a=1/p'], 't/a=1', {}, /Delta Lake/, 1],
  [['lake/sales/.hoodie/x', 'lake/sales/europe/p'], 'lake', {}, /Hudi/, 1],
  [['t/metadata/v1.metadata.json', 't/data/p'], 't', {}, /Iceberg/, 1],
  [['t/metadata/v1.metadata.json', 't/data/p'], 't/data', {}, /Iceberg/, 1],
  [['t/metadata/p', 't/data/p'], 't', {}, /^$/, 2],
  [['t/Land=no/p'], 't', {}, /partitioned by .* Land=no/, 1],
  [['t/land=no/p'], 't/land=no', {}, /^$/, 1],
  [['t/p', 'out/p', 'out/_SUCCESS'], 't', {}, /^$/, 1],
  [['t/p', 'out/p', 'out/.p.crc'], 't', {}, /\.p\.crc.*--overwrite/, 1],
  [['t/p', 'out/q'], 't', { overwrite: false }, /^$/, 1],
  [['p', 'out/q'], 'p', {}, /^$/, 1],
  [['t/p', 't/out/p'], 't', { output: 't/out' }, /^$/, 1],
  [['out/t/p'], 'out/t', { overwrite: true }, /holds the input/, 1],
  [['t/p', 'out/ids/x'], 't', { overwrite: true, dataDir: 'out/ids' }, /holds the data dir/, 1],
  [['t/p', 'out/a/ids/users.ilog'], 't', { overwrite: true }, /data directory .*a\/ids,/, 1],
])(
  'a directory is checked before it is read: %j as %s',
  async (files, input, flags, said, inputs) => {
    expect(await complaints(files, input, flags)).toEqual({
      said: expect.stringMatching(said),
      inputs,
    });
  },
);
