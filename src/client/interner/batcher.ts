import { setImmediate } from 'node:timers';
import { atIndex, type ErrorCode, InterndError, isCode } from '../../wire/errors.js';
import { RateRefusals } from './rate-refusals.js';

const MAX_BATCH_BYTES = 1024 * 1024;

/** Refusals of the size of a batch, which a smaller one may pass. */
const DIVISIBLE: readonly ErrorCode[] = ['BATCH_TOO_LARGE', 'BODY_TOO_LARGE'];

/** Refusals that may be for one caller's items, though they name none. */
const UNPLACED: readonly ErrorCode[] = [
  ...DIVISIBLE,
  'OUT_OF_MEMORY',
  'IDS_EXHAUSTED',
  'RATE_LIMITED',
];

interface BatcherOptions<In, Out> {
  readonly send: (items: In[]) => Promise<Out[]>;
  /** Says which items need nothing written, and so can be answered while the log takes no writes. */
  readonly areStored?: (items: In[]) => Promise<boolean[]>;
  /** An upper bound on the item's size in a request. */
  readonly weigh: (item: In) => number;
  readonly maxBatch: number;
  readonly concurrency: number;
}

/** One call's items. `offset` is where they start in what the caller passed. */
interface Part<In, Out> {
  readonly items: readonly In[];
  readonly offset: number;
  readonly weight: number;
  readonly resolve: (results: Out[]) => void;
  readonly reject: (error: unknown) => void;
}

function itemsOf<In, Out>(parts: readonly Part<In, Out>[]): In[] {
  const items: In[] = [];
  for (const part of parts) for (const item of part.items) items.push(item);
  return items;
}

function refuse<In, Out>(part: Part<In, Out>, error: unknown): void {
  part.reject(atIndex(error, (index) => part.offset + index));
}

/** Gathers the calls that are made together, or while requests are out, into batches. */
export class Batcher<In, Out> {
  private readonly queue: Part<In, Out>[] = [];
  private running = 0;
  private isScheduled = false;

  constructor(private readonly options: BatcherOptions<In, Out>) {}

  addOne(item: In, resolve: (results: Out[]) => void, reject: (error: unknown) => void): void {
    this.enqueue({ items: [item], offset: 0, weight: this.options.weigh(item), resolve, reject });
  }

  /** The parts of a large call go one after another, so that new ids follow its order. */
  async addMany(items: readonly In[]): Promise<Out[]> {
    const { weigh, maxBatch } = this.options;
    const results: Out[] = [];
    while (results.length < items.length) {
      const offset = results.length;
      let end = offset;
      let weight = 0;
      while (end < items.length && end - offset < maxBatch && weight < MAX_BATCH_BYTES) {
        weight += weigh(items[end++]);
      }
      const part = await new Promise<Out[]>((resolve, reject) =>
        this.enqueue({ items: items.slice(offset, end), offset, weight, resolve, reject }),
      );
      for (const result of part) results.push(result);
    }
    return results;
  }

  private enqueue(part: Part<In, Out>): void {
    this.queue.push(part);
    this.schedule();
  }

  /** After this turn of the event loop, so that the callers that an answer woke are all in. */
  private schedule(): void {
    if (this.isScheduled || this.running === this.options.concurrency) return;
    this.isScheduled = true;
    setImmediate(() => {
      this.isScheduled = false;
      while (this.queue.length > 0 && this.running < this.options.concurrency) {
        this.running++;
        void this.deliver(this.takeBatch()).then(() => {
          this.running--;
          if (this.queue.length > 0) this.schedule();
        });
      }
    });
  }

  private takeBatch(): Part<In, Out>[] {
    const { queue } = this;
    let parts = 0;
    for (let count = 0, weight = 0; parts < queue.length; parts++) {
      count += queue[parts].items.length;
      if (parts > 0 && (count > this.options.maxBatch || weight >= MAX_BATCH_BYTES)) break;
      weight += queue[parts].weight;
    }
    return queue.splice(0, parts);
  }

  /** A batch that is refused for one caller's sake is halved until that caller is alone. */
  private async deliver(given: Part<In, Out>[], refusals?: RateRefusals<In>): Promise<void> {
    const parts = refusals?.isEmpty === false ? await this.refuseAlike(given, refusals) : given;
    if (parts.length === 0) return;
    try {
      const results = await this.sendFitting(itemsOf(parts));
      let at = 0;
      for (const part of parts) part.resolve(results.slice(at, (at += part.items.length)));
    } catch (error) {
      const isOneCallers =
        error instanceof InterndError &&
        (error.index !== undefined || UNPLACED.includes(error.code));
      if (isOneCallers && parts.length > 1) {
        const shared = refusals ?? new RateRefusals<In>();
        await this.deliver(parts.slice(0, parts.length >> 1), shared);
        return this.deliver(parts.slice(parts.length >> 1), shared);
      }
      if (refusals && isCode(error, 'RATE_LIMITED')) {
        const areStored = await this.areStored(parts);
        if (areStored) refusals.add(parts[0].items, areStored[0], error as InterndError);
      }
      const isOutage = isCode(error, 'STORAGE_UNAVAILABLE') && parts.length > 1;
      const spared = new Set(isOutage ? await this.storedParts(parts) : []);
      for (const part of parts) if (!spared.has(part)) refuse(part, error);
      if (spared.size > 0) await this.deliver([...spared]);
    }
  }

  /** Fails the parts that the rate limit is known to refuse, and returns the others. */
  private async refuseAlike(
    parts: Part<In, Out>[],
    refusals: RateRefusals<In>,
  ): Promise<Part<In, Out>[]> {
    const areStored = await this.areStored(parts);
    return parts.filter((part, index) => {
      const error = areStored && refusals.errorFor(part.items, areStored[index]);
      if (error) refuse(part, error);
      return !error;
    });
  }

  /**
   * The parts that need no write, if others do. Halving would find them too, but each failure of the
   * log takes a client all its retries.
   */
  private async storedParts(parts: Part<In, Out>[]): Promise<Part<In, Out>[]> {
    const areStored = await this.areStored(parts);
    const stored = parts.filter((_, index) => areStored?.[index].every(Boolean));
    return stored.length < parts.length ? stored : [];
  }

  /** For each item of each part, or undefined if the store can't say. */
  private async areStored(parts: Part<In, Out>[]): Promise<boolean[][] | undefined> {
    const all = await this.options.areStored?.(itemsOf(parts)).catch(() => undefined);
    let at = 0;
    return all && parts.map((part) => all.slice(at, (at += part.items.length)));
  }

  /** Halves what is too large for this server's limits. */
  private async sendFitting(items: In[]): Promise<Out[]> {
    try {
      return await this.options.send(items);
    } catch (error) {
      const isTooLarge = error instanceof InterndError && DIVISIBLE.includes(error.code);
      if (!isTooLarge || items.length === 1) throw error;
    }
    const half = items.length >> 1;
    const first = await this.sendFitting(items.slice(0, half));
    const second = await this.sendFitting(items.slice(half)).catch((error: unknown) => {
      throw atIndex(error, (index) => half + index);
    });
    return first.concat(second);
  }
}
