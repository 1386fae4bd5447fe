import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { onTestFinished, vi } from 'vitest';
import { INTERND, startInternd, startScript } from '#dist/load/server-process.js';
import { ROUTING } from '#dist/src/jobs/route.js';
import { NODE_SYSTEM } from '#dist/src/system/node-system.js';
import { LocalStore } from '#dist/src/library/store.js';
import { startServer } from '#dist/src/server/server.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { apiAt } from './api.js';

export function tempDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'internd-test-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

export const fileStorage = (directory = tempDirectory()) => ({ kind: 'file', directory });

export function recordingReporter() {
  const messages = [];
  const record = (message) => messages.push(message);
  return { messages, info: record, warn: record, error: record };
}

/** What backups, restores and repairs take from the machine. */
export const logEnvironment = () => ({ ...NODE_SYSTEM, reporter: recordingReporter() });

/** A server in this process. It has the debug allocators, so a leak fails the test as it ends. */
export async function serve(config = {}, overrides = {}) {
  const reporter = recordingReporter();
  const server = await startServer(
    {
      port: 0,
      storage: { kind: 'ephemeral' },
      memoryBytes: 256 * MIB,
      workers: 2,
      allocator: 'debug',
      scratchAllocator: 'debug',
      logLevel: 'silent',
      ...config,
    },
    { reporter, kernel: 'checked', ...overrides },
  );
  let isClosed = false;
  onTestFinished(() => isClosed || server.close());
  const close = () => {
    isClosed = true;
    return server.close();
  };
  return { ...apiAt(server.url), engine: server.engine, messages: reporter.messages, close };
}

/** A store in this process, with the checks that `serve` has. */
export async function openStore(config = {}, overrides = {}) {
  const usual = {
    storage: { kind: 'ephemeral' },
    memoryBytes: 256 * MIB,
    allocator: 'debug',
    scratchAllocator: 'debug',
  };
  const store = await LocalStore.open({ ...usual, ...config }, { kernel: 'checked', ...overrides });
  onTestFinished(() => store.close());
  return store;
}

export async function all(iterator) {
  const items = [];
  for await (const item of iterator) items.push(item);
  return items;
}

function adopt(server) {
  onTestFinished(() => server.process.stop('SIGKILL'));
  return { ...apiAt(server.url), process: server.process };
}

/** `internd serve`, in a process of its own. */
export const spawnServer = async (...args) => adopt(await startInternd(args));

export async function run(command, args, { input = '', ...options } = {}) {
  const child = spawn(command, args, options);
  child.stdin.on('error', () => {}).end(input);
  const [[status], bytes, errors] = await Promise.all([
    once(child, 'close'),
    buffer(child.stdout),
    buffer(child.stderr),
  ]);
  return { status, bytes, stdout: bytes.toString(), stderr: errors.toString() };
}

export const cli = (args, options) => run(process.execPath, [INTERND, ...args], options);

export const eventually = (check, timeout = 60_000) => vi.waitFor(check, { timeout, interval: 25 });

/** Its faults are in the worker, so no batch may run on the calling thread in its place. */
export const FAULTY_WORKER = {
  workerEntry: new URL('faulty-worker.js', import.meta.url),
  routing: { ...ROUTING, callerBytes: { server: 0, library: 0 } },
};

export async function spawnFaultyServer(...args) {
  const script = join(import.meta.dirname, 'faulty-server.js');
  return adopt(await startScript(script, ['serve', '--port', '0', ...args]));
}
