/* Data directories on the real disk: filling them, looking into them, and standing in their way. */
import { randomBytes } from 'node:crypto';
import { promises, readdirSync, readFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { open } from '#dist/src/index.js';
import { range } from './random.js';

export const MIB = 2 ** 20;
export const SECRET = 'secret.person@example';

/** Strings of 1,000 bytes that share no prefix to speak of. */
export const noise = (totalBytes) =>
  range(Math.ceil(totalBytes / 1000)).map(() => randomBytes(500).toString('hex'));

/** Enough that a clean close writes a checkpoint. */
export const checkpointWorth = () => [SECRET, ...noise(2.2 * MIB)];

export async function openAt(directory, options = {}) {
  const store = await open({
    storage: { kind: 'file', directory },
    memoryBytes: 64 * MIB,
    ...options,
  });
  onTestFinished(() => store.close());
  return store;
}

export async function withStore(directory, work, options) {
  const store = await openAt(directory, options);
  return Promise.resolve(work(store)).finally(() => store.close());
}

/** The plain files at any depth, by their paths from the directory. */
export const filesUnder = (directory) =>
  readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name).slice(directory.length + 1))
    .sort();

/** The files that have the secret. A table keeps a string's first bytes apart from its rest. */
export const holdersOfSecret = (directory) =>
  filesUnder(directory).filter((name) =>
    readFileSync(join(directory, name)).includes(SECRET.slice(3)),
  );

/** Spies on a method of every open file, until the test ends. */
export async function spyOnFiles(method) {
  const handle = await promises.open(import.meta.filename);
  await handle.close();
  const prototype = Object.getPrototypeOf(handle);
  const original = prototype[method];
  const spy = vi.spyOn(prototype, method);
  onTestFinished(() => spy.mockRestore());
  return { spy, original };
}

/** Runs `before` ahead of each call of a function of node:fs/promises, until the test ends. */
export function interceptFs(name, before) {
  const original = promises[name];
  promises[name] = async (...args) => {
    await before(...args);
    return original(...args);
  };
  syncBuiltinESMExports();
  onTestFinished(() => {
    promises[name] = original;
    syncBuiltinESMExports();
  });
}
