import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer, Server } from 'node:net';
import { join, relative } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hasWriter, takeDirectoryLock } from '#dist/src/system/directory-lock.js';
import { run, tempDirectory } from '../helpers/server.js';

const MODULE = new URL('../../dist/src/system/directory-lock.js', import.meta.url).href;
const IN_USE = { code: 'STORE_IN_USE' };
const NOBODY = 65534;
const isRoot = process.getuid() === 0;
const canUnshare = spawnSync('unshare', ['--net', 'true']).status === 0;

async function take(directory) {
  const lock = await takeDirectoryLock(directory);
  onTestFinished(() => lock.release());
  return lock;
}

/** Runs a program that has `take`, `hasWriter` and `directory`, and gives what it prints. */
async function runProgram(directory, body, wrapper = []) {
  const file = join(tempDirectory(), 'program.mjs');
  fs.writeFileSync(
    file,
    `import { hasWriter, takeDirectoryLock as take } from '${MODULE}';
     const directory = ${JSON.stringify(directory)};
     const tryToTake = () => take(directory).then(() => 'taken', (error) => error.code);
     ${body}`,
  );
  const [command, ...args] = [...wrapper, process.execPath, file];
  const { stdout, stderr } = await run(command, args);
  expect(stderr).toBe('');
  return String(stdout).trim();
}

function clean(directory) {
  for (const name of fs.readdirSync(directory)) fs.rmSync(join(directory, name));
}

/** The lock as releases with no flock hold it. */
async function listenAsEarlierRelease(directory) {
  const server = createServer().listen(join(directory, 'lock-0123456789ab.sock'));
  onTestFinished(() => server.close());
  await once(server, 'listening');
  return server;
}

test.each(['short', 'long'.repeat(40)])(
  'a cluster worker keeps its lock when it is disconnected (%#)',
  async (name) => {
    const directory = join(tempDirectory(), name);
    fs.mkdirSync(directory);
    const printed = await runProgram(
      directory,
      `import cluster from 'node:cluster';
       import { once } from 'node:events';
       import { readdirSync } from 'node:fs';
       if (cluster.isPrimary) {
         const worker = cluster.fork();
         await once(worker, 'message');
         await once(worker.disconnect(), 'disconnect');
         console.log(readdirSync(directory).length, await tryToTake());
         worker.process.kill('SIGKILL');
         await once(worker, 'exit');
         console.log(await tryToTake());
       } else {
         globalThis.lock = await take(directory);
         setTimeout(() => {}, 60_000);
         process.send('locked');
       }`,
    );
    expect(printed).toBe('1 STORE_IN_USE\ntaken');
  },
);

test('once its file is removed, the holder is told, and a second writer is still refused', async () => {
  const directory = tempDirectory();
  const lock = await take(directory);
  lock.check();
  clean(directory);
  expect(() => lock.check()).toThrow('has been removed or replaced');
  expect(await hasWriter(directory)).toBe(true);
  await expect(take(directory)).rejects.toMatchObject(IN_USE);
  await lock.release();
  (await take(directory)).check();
});

test.runIf(canUnshare)('a writer in another network namespace is refused too', async () => {
  const directory = tempDirectory();
  await take(directory);
  clean(directory);
  const wrapper = ['unshare', '--net'];
  expect(await runProgram(directory, 'console.log(await tryToTake())', wrapper)).toBe(IN_USE.code);
});

test('a directory that is swapped for another has lost its lock, for good', async () => {
  const [directory, aside] = ['data', 'aside'].map((name) => join(tempDirectory(), name));
  fs.mkdirSync(directory);
  const lock = await take(directory);
  fs.renameSync(directory, aside);
  fs.mkdirSync(directory);
  fs.writeFileSync(join(directory, fs.readdirSync(aside)[0]), '');
  expect(() => lock.check()).toThrow('writes have stopped');
  fs.rmSync(directory, { recursive: true });
  fs.renameSync(aside, directory);
  expect(() => lock.check()).toThrow('writes have stopped');
});

test('a host that closes every server in its process lets no second writer in', async () => {
  const directory = tempDirectory();
  const listen = vi.spyOn(Server.prototype, 'listen');
  onTestFinished(() => listen.mockRestore());
  const lock = await take(directory);
  for (const server of listen.mock.contexts) server.close();
  expect(() => lock.check()).toThrow('writes have stopped');
  await expect(take(directory)).rejects.toMatchObject(IN_USE);
});

test('a change of the working directory does not move the lock', async () => {
  const directory = tempDirectory();
  const body = `
    process.chdir('/');
    const lock = await take(${JSON.stringify(relative('/', directory))});
    process.chdir(directory);
    lock.check();
    await lock.release();`;
  await runProgram(directory, body);
  expect(fs.readdirSync(directory)).toEqual([]);
});

test("an earlier release's lock is seen by writers and by readers", async () => {
  const directory = tempDirectory();
  const server = await listenAsEarlierRelease(directory);
  expect(await hasWriter(directory)).toBe(true);
  await expect(take(directory)).rejects.toMatchObject(IN_USE);
  server.close();
  await take(directory);
});

test('of writers that start together, one gets the lock', async () => {
  const directory = tempDirectory();
  const results = await Promise.allSettled([1, 2, 3].map(() => take(directory)));
  expect(results.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
});

test("readers write nothing, and do not take each other or a dead writer's socket for a writer", async () => {
  const directory = tempDirectory();
  await runProgram(directory, `await take(directory); process.kill(process.pid, 'SIGKILL');`);
  const changedAt = () => fs.statSync(directory, { bigint: true }).mtimeNs;
  const before = changedAt();
  expect(await Promise.all([1, 2].map(() => hasWriter(directory)))).toEqual([false, false]);
  expect([fs.readdirSync(directory).length, changedAt()]).toEqual([1, before]);
});

test("a user's file with the name of a lock is left alone", async () => {
  const file = join(tempDirectory(), 'lock-0123456789ab.sock');
  fs.writeFileSync(file, 'mine');
  await take(join(file, '..'));
  expect(fs.readFileSync(file, 'utf8')).toBe('mine');
});

test.runIf(isRoot)("a lock that root leaves behind is the directory owner's", async () => {
  const directory = tempDirectory();
  fs.chownSync(directory, NOBODY, NOBODY);
  await runProgram(directory, `await take(directory); process.kill(process.pid, 'SIGKILL');`);
  // As `chmod -R go-rwx` does.
  fs.chmodSync(join(directory, fs.readdirSync(directory)[0]), 0o700);
  const body = `process.setuid(${NOBODY}); console.log(await tryToTake());`;
  expect(await runProgram(directory, body)).toBe('taken');
});

test.runIf(process.platform === 'linux')(
  "an earlier release's writer is found after its file is removed, but not in a new directory",
  async () => {
    const directory = tempDirectory();
    const socket = join(directory, 'lock-0123456789ab.sock');
    const program = `require('fs').openSync(process.argv[1], 'r');
      require('net').createServer().listen(process.argv[2], () => console.log('ready'));`;
    const earlier = spawn(process.execPath, ['-e', program, directory, socket]);
    onTestFinished(() => void earlier.kill());
    await once(earlier.stdout, 'data');
    fs.rmSync(socket);
    await expect(take(directory)).rejects.toMatchObject(IN_USE);

    fs.rmdirSync(directory);
    fs.mkdirSync(directory);
    await (await takeDirectoryLock(directory)).release();
  },
);
