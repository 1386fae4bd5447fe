import { bufferOf } from '../codec/ascii.js';
import { InterndError, isCode } from '../codec/errors.js';
import { MAX_ID, MEDIA_TYPES, type WireEntry } from '../codec/wire.js';
import { decodeWtf8 } from '../codec/wtf8.js';
import { atIndex, Batcher } from './batcher.js';
import { Cache, MAX_CACHED_LENGTH } from './cache.js';
import { exportBlocks } from './export-stream.js';
import {
  decodeIds,
  decodeStrings,
  encodeIds,
  encodeValues,
  frameWeight,
  fromWire,
  toBytes,
} from './framing.js';
import { parseJson, type Reply, Transport } from './transport.js';
import type {
  ClientOptions,
  Entry,
  ExportOptions,
  SearchOptions,
  StringId,
  Value,
} from './types.js';

const DEFAULT_CACHE_SIZE = 100_000;
const DEFAULT_MAX_BATCH = 10_000;
const DEFAULT_PAGE_SIZE = 1_000;
const REQUESTS_IN_FLIGHT = 4;
const ID_BYTES = 4;

/** One of the three calls: how to check an item, where its result is cached, and its batches. */
interface Lane<In, Out> {
  readonly problemWith: (item: unknown) => string | undefined;
  readonly cached: (item: In) => Out | undefined;
  readonly batcher: Batcher<In, Out>;
}

function problemWithValue(item: unknown): string | undefined {
  const isValue = typeof item === 'string' || item instanceof Uint8Array;
  return isValue
    ? undefined
    : `A value is a string or a Uint8Array, not ${item === null ? 'null' : typeof item}.`;
}

function problemWithId(item: unknown): string | undefined {
  const isId = typeof item === 'number' && Number.isInteger(item) && item >= 0 && item <= MAX_ID;
  return isId ? undefined : `An id is a whole number from 0 to ${MAX_ID}.`;
}

function checkOption(name: string, value: number | undefined, least: number): void {
  if (value !== undefined && !(Number.isInteger(value) && value >= least)) {
    throw new RangeError(`${name} must be a whole number, at least ${least}.`);
  }
}

function toEntry({ id, string }: WireEntry): Entry {
  return { id: id as StringId, string: fromWire(string) };
}

function callOne<In, Out>(lane: Lane<In, Out>, item: In): Promise<Out> {
  return new Promise((resolve, reject) => {
    const problem = lane.problemWith(item);
    if (problem) throw new InterndError('INVALID_REQUEST', problem, 0);
    const cached = lane.cached(item);
    if (cached !== undefined) resolve(cached);
    else lane.batcher.addOne(item, (results) => resolve(results[0]), reject);
  });
}

async function callMany<In, Out>(lane: Lane<In, Out>, items: readonly In[]): Promise<Out[]> {
  const missing: number[] = [];
  const results = Array.from(items, (item, index) => {
    const problem = lane.problemWith(item);
    if (problem) throw new InterndError('INVALID_REQUEST', problem, index);
    const cached = lane.cached(item);
    if (cached === undefined) missing.push(index);
    return cached as Out;
  });
  try {
    const fetched = await lane.batcher.addMany(missing.map((index) => items[index]));
    missing.forEach((index, at) => (results[index] = fetched[at]));
    return results;
  } catch (error) {
    throw atIndex(error, (at) => missing[at]);
  }
}

function call<In, Out>(lane: Lane<In, Out>, input: In | readonly In[]): Promise<Out | Out[]> {
  return Array.isArray(input) ? callMany(lane, input as In[]) : callOne(lane, input as In);
}

/**
 * A client for one namespace. Calls that are made together share a request.
 *
 * It holds to the epoch that it first saw. If the namespace is dropped, the calls that find out
 * throw EPOCH_MISMATCH, since ids from before mean nothing now; later calls use the new epoch.
 */
export class Client {
  readonly #transport: Transport;
  readonly #namespace: string | undefined;
  readonly #ids: Cache<string, StringId>;
  readonly #strings: Cache<StringId, string>;
  readonly #intern: Lane<Value, StringId | null>;
  readonly #lookup: Lane<Value, StringId | null>;
  readonly #resolve: Lane<StringId, Value | null>;
  #epoch: string | undefined;

  constructor(options: ClientOptions) {
    checkOption('cacheSize', options.cacheSize, 0);
    checkOption('timeoutMs', options.timeoutMs, 1);
    checkOption('retries', options.retries, 0);
    checkOption('maxBatch', options.maxBatch, 1);
    const { cacheSize = DEFAULT_CACHE_SIZE, maxBatch = DEFAULT_MAX_BATCH } = options;
    const batching = { maxBatch, concurrency: REQUESTS_IN_FLIGHT };
    const idLane = (operation: string): Lane<Value, StringId | null> => ({
      problemWith: problemWithValue,
      cached: (value) => (typeof value === 'string' ? this.#ids.get(value) : undefined),
      batcher: new Batcher({
        ...batching,
        weigh: frameWeight,
        send: (values) => this.#fetchIds(operation, values),
      }),
    });
    this.#transport = new Transport(options);
    this.#namespace = options.namespace;
    this.#ids = new Cache(cacheSize);
    this.#strings = new Cache(cacheSize);
    this.#intern = idLane('intern');
    this.#lookup = idLane('lookup');
    this.#resolve = {
      problemWith: problemWithId,
      cached: (id) => this.#strings.get(id),
      batcher: new Batcher({
        ...batching,
        weigh: () => ID_BYTES,
        send: (ids) => this.#fetchValues(ids),
      }),
    };
  }

  /** The id of each value, which is made if there is none. */
  intern(value: Value): Promise<StringId>;
  intern(values: readonly Value[]): Promise<StringId[]>;
  intern(input: Value | readonly Value[]): Promise<unknown> {
    return call(this.#intern, input);
  }

  /** The id of each value, or null. */
  lookup(value: Value): Promise<StringId | null>;
  lookup(values: readonly Value[]): Promise<(StringId | null)[]>;
  lookup(input: Value | readonly Value[]): Promise<unknown> {
    return call(this.#lookup, input);
  }

  /** The value of each id, or null. */
  resolve(id: StringId): Promise<Value | null>;
  resolve(ids: readonly StringId[]): Promise<(Value | null)[]>;
  resolve(input: StringId | readonly StringId[]): Promise<unknown> {
    return call(this.#resolve, input);
  }

  /** The entries that start with `prefix`, in byte order. */
  async *search(prefix: Value = '', options: SearchOptions = {}): AsyncGenerator<Entry> {
    const query = {
      namespace: this.#namespace,
      prefixBase64: bufferOf(toBytes(prefix)).toString('base64'),
      limit: options.pageSize ?? DEFAULT_PAGE_SIZE,
      cursor: undefined as string | undefined,
    };
    do {
      const { body } = await this.#transport.fetch({ method: 'GET', path: 'v1/strings', query });
      const page = parseJson<{ entries: WireEntry[]; next: string | null }>(body.toString());
      yield* page.entries.map(toEntry);
      query.cursor = page.next ?? undefined;
    } while (query.cursor !== undefined);
  }

  /** All entries, in id order. */
  async *export(options: ExportOptions = {}): AsyncGenerator<Entry> {
    for await (const block of exportBlocks(this.#transport, this.#namespace, options.from ?? 0)) {
      const lines = block.toString().split('\n').slice(0, -1);
      yield* lines.map((line) => toEntry(parseJson<WireEntry>(line)));
    }
  }

  /** Closes the connections now. A process can exit without this. */
  close(): void {
    this.#transport.close();
  }

  async #fetchIds(operation: string, values: Value[]): Promise<(StringId | null)[]> {
    const { epoch, body } = await this.#post(operation, encodeValues(values));
    const ids = decodeIds(body, values.length);
    if (epoch === this.#epoch) ids.forEach((id, index) => this.#remember(id, values[index]));
    return ids;
  }

  async #fetchValues(ids: StringId[]): Promise<(Value | null)[]> {
    const { epoch, body } = await this.#post('resolve', encodeIds(ids));
    const values = decodeStrings(body, ids.length).map(
      (bytes) => bytes && (decodeWtf8(bytes) ?? new Uint8Array(bytes)),
    );
    if (epoch === this.#epoch) ids.forEach((id, index) => this.#remember(id, values[index]));
    return values;
  }

  /** Only text is cached: a caller can change its bytes afterwards. A miss may not last. */
  #remember(id: StringId | null, value: Value | null): void {
    if (id === null || typeof value !== 'string' || value.length > MAX_CACHED_LENGTH) return;
    this.#ids.set(value, id);
    this.#strings.set(id, value);
  }

  async #post(operation: string, body: Uint8Array): Promise<Reply> {
    const epoch = this.#epoch;
    try {
      const reply = await this.#transport.fetch({
        method: 'POST',
        path: `v1/${operation}`,
        query: { namespace: this.#namespace },
        type: MEDIA_TYPES.frames,
        epoch,
        body,
      });
      if (epoch === undefined) this.#epoch ??= reply.epoch;
      return reply;
    } catch (error) {
      const isGone = isCode(error, 'EPOCH_MISMATCH') || isCode(error, 'UNKNOWN_NAMESPACE');
      if (isGone && epoch === this.#epoch) {
        this.#epoch = undefined;
        this.#ids.clear();
        this.#strings.clear();
      }
      throw error;
    }
  }
}
