/*
 * When expiry takes its next step.
 *
 * Time is cut into generations. As one ends, the strings that were not interned in it or in the one
 * before are deleted, so a string lives for two to three generations after its last intern. With T as
 * the setting, a generation is 9/16 T:
 *
 *   0 ──────────────── T ─── 1.1 T ──── 1.125 T ──────────── 1.69 T ───────────── 2 T
 *     the promise        a cache's  a node's     it is deleted here   for a late
 *                        age        lag                               sweep
 *
 * Only time in which a store runs is counted, by a clock that never jumps. A node counts from when it
 * took in the generation's first tick, which is never before that tick was written. The later ticks
 * pass the count on to a node that starts afterwards.
 */
import type { Tick } from './usage.js';

const GENERATION_SHARE = 9 / 16;

/** How stale a node's news of a shared log may be, as a share of T, when it answers an intern. */
export const MAX_LAG_SHARE = 1 / 40;

/** A kill loses the time since the last tick, so ticks are logged this often. */
const TICKS_PER_GENERATION = 16;
const MIN_TICK_MS = 100;
const MAX_TICK_MS = 3_600_000;

/**
 *   restart  Every string starts afresh, under the setting as it is now, which may be off.
 *   tick     Logs how far the generation has got.
 *   sweep    Deletes the unused strings, and begins the next generation.
 */
export interface ExpiryStep {
  readonly kind: 'restart' | 'tick' | 'sweep';
  readonly dueMs: number;
}

export interface ExpiryFacts {
  readonly expireAfterSeconds: number | null;
  readonly tick: Tick;
  readonly tickMs: number;
  readonly startMs: number;
  readonly nowMs: number;
  readonly wallMs: number;
}

export function nextExpiryStep({
  expireAfterSeconds,
  tick,
  tickMs,
  startMs,
  nowMs,
  wallMs,
}: ExpiryFacts): ExpiryStep | undefined {
  if (expireAfterSeconds !== tick.expireAfterSeconds) return { kind: 'restart', dueMs: nowMs };
  if (expireAfterSeconds === null) return undefined;
  const lifeMs = 1000 * expireAfterSeconds;
  // After a long stop, nobody has had the chance to use the strings.
  if (Math.max(wallMs - tick.wallMs, nowMs - tickMs) > lifeMs)
    return { kind: 'restart', dueMs: nowMs };
  const generationMs = lifeMs * GENERATION_SHARE;
  const endMs = startMs + generationMs;
  const stepMs = Math.min(Math.max(generationMs / TICKS_PER_GENERATION, MIN_TICK_MS), MAX_TICK_MS);
  return endMs <= Math.max(tickMs + stepMs, nowMs)
    ? { kind: 'sweep', dueMs: endMs }
    : { kind: 'tick', dueMs: tickMs + stepMs };
}
