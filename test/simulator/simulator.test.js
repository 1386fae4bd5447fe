import { expect, test } from 'vitest';
import { LocalStore } from '#dist/src/library/store.js';
import { run } from '../helpers/server.js';
import { OPERATIONS } from './operations.js';

const MAIN = new URL('main.js', import.meta.url).pathname;
const simulate = (...args) => run(process.execPath, ['--expose-gc', MAIN, ...args]);

test('the first seeds pass', async () => {
  const { stdout, stderr } = await simulate(
    '--seed',
    process.env.TEST_SEED ?? '1',
    '--seeds',
    '40',
  );
  expect(stdout, stderr).toMatch(/\n40 seeds passed, with \d{4,} faults injected.\n$/);
});

test('a seed prints the same steps each time', async () => {
  const [first, second] = [
    await simulate('--seed', '7', '--trace'),
    await simulate('--seed', '7', '--trace'),
  ];
  expect(first.stdout).toMatch(/intern.*fault: /s);
  expect(second.stdout).toBe(first.stdout);
});

test('it draws from every operation of the library', () => {
  const INTERNAL = ['constructor', 'session', 'around', 'thrown'];
  const methods = new Set();
  for (
    let each = LocalStore.prototype;
    each !== Object.prototype;
    each = Object.getPrototypeOf(each)
  )
    for (const name of Object.getOwnPropertyNames(each)) methods.add(name);
  expect([...methods].filter((name) => !INTERNAL.includes(name) && !(name in OPERATIONS))).toEqual(
    [],
  );
});
