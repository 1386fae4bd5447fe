/*
 * What a client remembers of its answers.
 *
 * A cache hides use from the server, which deletes unused strings from a namespace with expiry. The
 * server keeps each string an eighth longer than it promises, and the cache spends that: it answers
 * `intern` only for a tenth of the expiry after it sent a request that interned the string.
 */
import { performance } from 'node:perf_hooks';
import type { Operation } from '../../wire/wire.js';
import { Cache, detached, MAX_CACHED_LENGTH } from './cache.js';
import type { StringId, Value } from './types.js';

const CACHED_SHARE_OF_EXPIRY = 1 / 10;

/** A time by two clocks: the steady one stops while the machine sleeps, and the wall clock can be set back. */
export interface Moment {
  readonly steadyMs: number;
  readonly wallMs: number;
}

export function now(): Moment {
  return { steadyMs: performance.now(), wallMs: Date.now() };
}

/** By whichever clock has moved further. */
function elapsedMs(since: Moment): number {
  return Math.max(performance.now() - since.steadyMs, Math.abs(Date.now() - since.wallMs));
}

export class AnswerCache {
  private readonly ids: Cache<string, StringId>;
  private readonly strings: Cache<StringId, string>;
  /** When the request that last interned each string was sent. It is filled only under expiry. */
  private readonly internedAt: Cache<string, Moment>;
  /** How long an interned string may be answered from here. */
  private lifetimeMs = Infinity;
  /** When an answer last showed this lifetime, by the steady clock. */
  private lifetimeSeenMs = 0;

  constructor(size: number) {
    this.ids = new Cache(size, detached);
    this.strings = new Cache(size, (id) => id);
    this.internedAt = new Cache(size, detached);
  }

  get expires(): boolean {
    return this.lifetimeMs !== Infinity;
  }

  idOf(text: string, operation: 'intern' | 'lookup'): StringId | undefined {
    if (operation === 'intern' && this.expires) {
      const sent = this.internedAt.get(text);
      if (!sent || elapsedMs(sent) >= this.lifetimeMs) return undefined;
    }
    return this.ids.get(text);
  }

  stringOf(id: StringId): string | undefined {
    return this.strings.get(id);
  }

  /** Only text is cached: a caller can change its bytes afterwards. A miss may not last. */
  add(
    operation: Operation,
    sent: Moment,
    ids: readonly (StringId | null)[],
    values: readonly (Value | null)[],
  ): void {
    const isTimed = operation === 'intern' && this.expires;
    ids.forEach((id, index) => {
      const value = values[index];
      if (id === null || typeof value !== 'string' || value.length > MAX_CACHED_LENGTH) return;
      this.strings.set(id, this.ids.set(value, id));
      if (isTimed) this.internedAt.set(value, sent);
    });
  }

  /**
   * Takes the namespace's expiry from an answer. Answers can cross, so a longer expiry is believed
   * only if its request was sent after the shorter one was last seen.
   */
  setExpiry(expireAfterSeconds: number | undefined, sent: Moment): void {
    const lifetimeMs = (expireAfterSeconds ?? Infinity) * 1000 * CACHED_SHARE_OF_EXPIRY;
    if (lifetimeMs > this.lifetimeMs && sent.steadyMs < this.lifetimeSeenMs) return;
    this.lifetimeMs = lifetimeMs;
    this.lifetimeSeenMs = performance.now();
    if (!this.expires) this.internedAt.clear();
  }

  clear(): void {
    this.ids.clear();
    this.strings.clear();
    this.internedAt.clear();
  }
}
