import { expect, test } from 'vitest';
import { KIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { JobQueue } from '#dist/src/jobs/job-queue.js';

const batch = (name, length, kind = 'intern') => ({
  job: { kind, name, table: 1, body: { length } },
  isBulk: length > MIB,
});

const names = (task) => task?.waiting.map(({ job }) => job.name).join('');

function queueOf(...jobs) {
  const queue = new JobQueue(2, 2);
  for (const job of jobs) queue.add(job);
  return queue;
}

test('jobs that wait are shared out between the idle workers, in order', () => {
  const queue = queueOf(...[...'abcd'].map((name) => batch(name, KIB)));
  expect([queue.take(), queue.take(), queue.take()].map(names)).toEqual(['ab', 'cd', undefined]);
});

test('bulk jobs leave a thread for the rest', () => {
  const queue = queueOf(batch('A', 2 * MIB), batch('B', 2 * MIB), batch('c', 1));
  expect([queue.take(), queue.take()].map(names)).toEqual(['A', 'c']);
});

test("a growing table's interns go one task at a time, and hold up nothing else", () => {
  const queue = queueOf(batch('a', KIB));
  queue.finish(queue.take(), [{ result: { count: 10, created: 9 } }]);
  queue.add(batch('b', KIB));
  const running = queue.take();
  for (const job of [batch('c', KIB), batch('r', KIB, 'find'), batch('d', KIB)]) queue.add(job);
  const reading = queue.take();
  queue.finish(reading, [{ result: { count: 10, created: 0 } }]);
  expect([names(reading), queue.take()]).toEqual(['r', undefined]);
  queue.finish(running, [{ result: { count: 10, created: 9 } }]);
  expect(names(queue.take())).toBe('cd');
});
