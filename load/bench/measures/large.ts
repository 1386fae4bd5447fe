/* 200 million short strings in one namespace: loaded, killed, restarted, and every id checked. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { KIB } from '../../../src/allocators/primitives/heap.js';
import { encodeIds } from '../../../src/client/interner/framing.js';
import { WORD_BYTES } from '../../../src/wire/frames.js';
import { MEDIA_TYPES } from '../../../src/wire/wire.js';
import { indexes } from '../../lists.js';
import { inTempDirectory } from '../../machine.js';
import { Random, scramble } from '../../random.js';
import type { Bench } from '../bench.js';
import { internd, timeFrames, transportTo } from '../systems/http.js';
import { BATCH, type Running, withRunning } from '../systems/system.js';
import { sealedBytes } from './memory.js';

/** The sizes at which it is measured, as multiples of `--keys`. */
const MULTIPLES = [20, 200];
const LOAD_BATCH = 100_000;
const TIMED_PASSES = 3;
/** One batch in this many is resolved too. */
const RESOLVE_EVERY = 20;
const KNOWN = 'large: ns for a known string';
/** A server is at rest once it uses so few clock ticks in this time, which is longer than a checkpoint's delay. */
const REST = { ms: 4000, ticks: 20 };

const PREFIX = Buffer.from('user').readUInt32LE();
const DIGITS = Buffer.from('0123456789abcdefghijklmnopqrstuv');
const DIGIT_COUNT = 7;
const KEY_BYTES = WORD_BYTES + DIGIT_COUNT;

/** The string of an id is "user" and seven scrambled digits in base 32. Returns a binary body of them. */
function stringsOf(ids: readonly number[]): Buffer {
  const body = Buffer.allocUnsafe(ids.length * (WORD_BYTES + KEY_BYTES));
  const view = new DataView(body.buffer, body.byteOffset, body.length);
  let at = 0;
  for (const id of ids) {
    view.setUint32(at, KEY_BYTES, true);
    view.setUint32(at + WORD_BYTES, PREFIX, true);
    at += 2 * WORD_BYTES;
    for (let digit = 0, bits = scramble(id); digit < DIGIT_COUNT; digit++, bits >>>= 5) {
      body[at++] = DIGITS[bits & 31];
    }
  }
  return body;
}

async function expectAnswer(
  running: Running,
  route: string,
  body: Buffer,
  wanted: Buffer,
): Promise<void> {
  const call = { path: `v1/${route}`, type: MEDIA_TYPES.frames, body };
  const answer = await transportTo(running).fetch({ method: 'POST', ...call });
  if (!answer.body.equals(wanted)) throw new Error(`An answer of /v1/${route} is wrong.`);
}

/** Sends the strings of those ids in order, and checks that each gets its own. */
async function sweep(
  running: Running,
  route: string,
  firstId: number,
  endId: number,
): Promise<void> {
  for (let first = firstId; first < endId; first += LOAD_BATCH) {
    const ids: number[] = [];
    for (let id = first; id < Math.min(endId, first + LOAD_BATCH); id++) ids.push(id);
    const [strings, packedIds] = [stringsOf(ids), Buffer.from(Uint32Array.from(ids).buffer)];
    await expectAnswer(running, route, strings, packedIds);
    if (route === 'lookup' && (first / LOAD_BATCH) % RESOLVE_EVERY === 0) {
      await expectAnswer(running, 'resolve', packedIds, strings);
    }
  }
}

/** The best of a few passes, each over other strings from all over the namespace. */
async function knownNanoseconds(running: Running, count: number, sent: number): Promise<number> {
  const random = new Random(1);
  let best = Infinity;
  for (let pass = 0; pass < TIMED_PASSES; pass++) {
    const batches = indexes(sent / BATCH).map(() => indexes(BATCH).map(() => random.below(count)));
    const { seconds, answers } = await timeFrames(running, 'intern', batches.map(stringsOf));
    if (batches.some((ids, at) => !answers[at].equals(encodeIds(ids)))) {
      throw new Error('A known string got the wrong id.');
    }
    best = Math.min(best, (1e9 * seconds) / sent);
  }
  return best;
}

/** It needs Linux. */
function peakResidentBytes({ server }: Running): number {
  const status = readFileSync(`/proc/${server?.pid}/status`, 'latin1');
  return KIB * Number(/VmHWM:\s*(\d+)/.exec(status)?.[1]);
}

/** Waits for the checkpoint that follows a load, which would share the cores with what is timed. */
async function untilAtRest({ server }: Running): Promise<void> {
  for (let last = -Infinity; ; await sleep(REST.ms)) {
    const fields = readFileSync(`/proc/${server?.pid}/stat`, 'latin1').split(') ')[1].split(' ');
    const [userTicks, systemTicks] = fields.slice(11, 13).map(Number);
    if (userTicks + systemTicks - last <= REST.ticks) return;
    last = userTicks + systemTicks;
  }
}

export async function large(bench: Bench): Promise<void> {
  const { results } = bench;
  const counts = MULTIPLES.map((multiple) => multiple * bench.keys);
  const names = counts.map((count) => `${count.toLocaleString('en-US')} strings`);
  const system = internd('internd', ['--memory', '8GiB']);
  await bench.interleave('large', [system], () =>
    inTempDirectory(async (directory) => {
      await withRunning(system, directory, async (running) => {
        let seconds = 0;
        for (const [at, count] of counts.entries()) {
          const startMs = performance.now();
          await sweep(running, 'intern', at === 0 ? 0 : counts[at - 1], count);
          seconds += (performance.now() - startMs) / 1000;
          results.record('large: s to load', names[at], seconds);
          results.record(
            'large: heap bytes a string',
            names[at],
            (await sealedBytes(running)) / count,
          );
          await untilAtRest(running);
          results.record(KNOWN, names[at], await knownNanoseconds(running, count, bench.keys));
        }
        results.record('large: peak resident bytes', 'as it loads', peakResidentBytes(running));
      });
      const startMs = performance.now();
      await withRunning(system, directory, async (running) => {
        results.record(
          'large: s to ready after a kill',
          names[1],
          (performance.now() - startMs) / 1000,
        );
        await sweep(running, 'lookup', 0, counts[1]);
        results.record('large: peak resident bytes', 'once restarted', peakResidentBytes(running));
      });
    }),
  );
  results.aim(KNOWN, names[1], names[0], { atMost: 1.5 });
}
