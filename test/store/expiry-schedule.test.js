import { expect, test } from 'vitest';
import { Marks } from '#dist/src/store/expiry/marks.js';
import { nextExpiryStep } from '#dist/src/store/expiry/schedule.js';
import { encodeMarks, encodeTick } from '#dist/src/store/expiry/usage.js';

const expireAfterSeconds = 4;
const GENERATION_MS = 2250;

const tickAt = (generation, elapsedMs) =>
  encodeTick({
    generation,
    expireAfterSeconds,
    elapsedMs,
    wallMs: 0,
    previousFirstId: 0,
    firstId: 0,
  });

const stepAt = ({ tick, tickMs, startMs }, nowMs) =>
  nextExpiryStep({ expireAfterSeconds, tick, tickMs, startMs, nowMs, wallMs: 0 });

test('ticks that are slow to arrive do not lengthen a generation', () => {
  const marks = new Marks(0);
  marks.apply(tickAt(2, 0), 1000);
  for (const elapsedMs of [140, 280, 420, 560])
    marks.apply(tickAt(2, elapsedMs), 1000 + 3.9 * elapsedMs);
  expect(stepAt(marks, 3200)).toEqual({ kind: 'sweep', dueMs: 1000 + GENERATION_MS });
});

test('a node that starts later goes on from the last tick', () => {
  const marks = new Marks(9000);
  marks.apply(tickAt(2, 0), 9000);
  marks.apply(tickAt(2, 2200), 9000);
  expect(stepAt(marks, 9000)).toEqual({ kind: 'sweep', dueMs: 9050 });
  expect(stepAt(new Marks(20_000, marks.save()), 20_000)).toEqual({ kind: 'sweep', dueMs: 20_050 });
});

test('a generation whose first tick was compacted away does not count from the one before', () => {
  const marks = new Marks(0);
  marks.apply(tickAt(2, 0), 0);
  marks.apply(encodeMarks(3, Uint32Array.of(0)), 3000);
  marks.apply(tickAt(3, 100), 3000);
  expect(stepAt(marks, 5150)).toEqual({ kind: 'sweep', dueMs: 2900 + GENERATION_MS });
});
