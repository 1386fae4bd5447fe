/*
 * A fixed rate of arrivals. Each request is sent when it is due, whether or not the ones before it
 * have been answered, and is timed from then. autocannon's own rate limit can't do this: it sends
 * each second's requests in a burst, and a connection still waits for each answer.
 */
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { Transport } from '../../src/client/transport.js';
import { sleepFor } from '../../src/allocators/primitives/mutex.js';
import { MEDIA_TYPES } from '../../src/wire/wire.js';
import { quantile } from '../statistics.js';
import { type Call, type Driven, INTERRUPTION, type Target } from './drive.js';

/** Past this, requests wait here for a connection, with their clocks running. */
const MAX_CONNECTIONS = 512;
const TIMEOUT_MS = 60_000;
const RETRIES = 10;

/** A timer may be late by a millisecond, so the last of a wait is in short naps. */
const TIMER_MS = 2;
const NAP_MS = 0.1;

const MAX_LATENESS_MS = 20;
const BACKLOG_MS = 50;

async function until(dueMs: number): Promise<void> {
  if (dueMs - performance.now() > TIMER_MS) await sleep(dueMs - performance.now() - TIMER_MS);
  // Even a generator that is behind must read its answers.
  for (await setImmediate(); performance.now() < dueMs; await setImmediate()) {
    sleepFor(Math.min(NAP_MS, dueMs - performance.now()));
  }
}

/** A server that keeps up works off each backlog. One that does not never gets back to being quick. */
function whoFellBehind(latenessMs: number[], latenciesMs: number[]): Driven['behind'] {
  if (quantile(latenessMs, 0.9) > MAX_LATENESS_MS) return 'generator';
  const lastHalf = latenciesMs.slice(latenciesMs.length >> 1);
  return quantile(lastHalf, 0) > BACKLOG_MS + 2 * quantile(latenciesMs, 0) ? 'server' : undefined;
}

export async function pace(
  target: Target,
  calls: readonly Call[],
  perSecond: number,
): Promise<Driven> {
  const transport = new Transport({ ...target, timeoutMs: TIMEOUT_MS, retries: RETRIES });
  const answers: string[] = [];
  const latenciesMs = new Array<number>(calls.length);
  const latenessMs: number[] = [];
  const lastInOrder = new Map<unknown, Promise<void>>();
  const running: Promise<void>[] = [];
  const waiting: (() => void)[] = [];
  let connections = 0;
  let hasFailed = false;

  const send = async (index: number, dueMs: number): Promise<void> => {
    const { method, path, body, order } = calls[index];
    await lastInOrder.get(order);
    if (connections < MAX_CONNECTIONS) connections++;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      if (hasFailed) return;
      INTERRUPTION.signal.throwIfAborted();
      const reply = await transport.fetch({
        method,
        path: path.slice(1),
        body,
        type: body && MEDIA_TYPES.json,
      });
      latenciesMs[index] = performance.now() - dueMs;
      answers[index] = reply.body.toString();
    } finally {
      (waiting.shift() ?? (() => connections--))();
    }
  };

  const startMs = performance.now();
  try {
    for (let index = 0; index < calls.length && !hasFailed; index++) {
      const dueMs = startMs + (index * 1000) / perSecond;
      await until(dueMs);
      latenessMs.push(performance.now() - dueMs);
      running.push(send(index, dueMs));
      running[index].catch(() => (hasFailed = true));
      if (calls[index].order !== undefined) lastInOrder.set(calls[index].order, running[index]);
    }
    await Promise.all(running);
  } finally {
    transport.close();
  }
  const seconds = Math.max((performance.now() - startMs) / 1000, calls.length / perSecond);
  return { seconds, latenciesMs, answers, behind: whoFellBehind(latenessMs, latenciesMs) };
}
