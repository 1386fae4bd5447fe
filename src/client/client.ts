import { Batcher } from '../interner/batcher.js';
import { encodeIds, encodeValues, frameWeight, fromWire, toBytes } from '../interner/framing.js';
import {
  callMany,
  callOne,
  ID_BYTES,
  idLoader,
  type Loader,
  takeId,
  takeValue,
  valueLoader,
} from '../interner/loaders.js';
import type {
  ClientOptions,
  Entry,
  ExportOptions,
  RetiredEntry,
  SearchOptions,
  StringId,
  Value,
} from '../interner/types.js';
import { bufferOf } from '../wire/bytes.js';
import { isCode } from '../wire/errors.js';
import { NAMESPACE_PATTERN, type WireEntry } from '../wire/wire.js';
import { exportBlocks } from './export-stream.js';
import { Session } from './session.js';
import { parseJson, Transport } from './transport.js';

const DEFAULT_CACHE_SIZE = 100_000;
const DEFAULT_MAX_BATCH = 10_000;
const DEFAULT_PAGE_SIZE = 1_000;

interface Loaders {
  readonly session: Session;
  readonly intern: Loader<Value, StringId | null>;
  readonly lookup: Loader<Value, StringId | null>;
  readonly resolve: Loader<StringId, Value | null>;
}

function checkOptions(options: ClientOptions): void {
  for (const [name, least] of [
    ['cacheSize', 0],
    ['timeoutMs', 1],
    ['retries', 0],
    ['maxBatch', 1],
  ] as const) {
    const value = options[name];
    if (value !== undefined && !(Number.isInteger(value) && value >= least)) {
      throw new RangeError(`${name} must be a whole number, at least ${least}.`);
    }
  }
  if (options.namespace !== undefined && !NAMESPACE_PATTERN.test(options.namespace)) {
    throw new TypeError('namespace must be up to 64 of a-z, 0-9, _, . and -, like "tenant.a".');
  }
}

function toEntry({ id, string, count }: WireEntry): Entry | RetiredEntry {
  if (count !== undefined) return { id: id as StringId, string: null, count };
  return { id: id as StringId, string: string === null ? null : fromWire(string) };
}

/**
 * A client for one namespace. Calls that are made together share a request.
 *
 * It holds to the epoch that it first saw. If the namespace is dropped, or a restore has lost ids
 * that it was given, the calls that find out
 * throw EPOCH_MISMATCH, since ids from before mean nothing now; later calls use the new epoch.
 */
export class Client {
  readonly #transport: Transport;
  readonly #namespace: string | undefined;
  readonly #cacheSize: number;
  readonly #maxBatch: number;
  #loaders: Loaders;

  constructor(options: ClientOptions) {
    checkOptions(options);
    this.#transport = new Transport(options);
    this.#namespace = options.namespace;
    this.#cacheSize = options.cacheSize ?? DEFAULT_CACHE_SIZE;
    this.#maxBatch = options.maxBatch ?? DEFAULT_MAX_BATCH;
    this.#loaders = this.#newLoaders();
  }

  /** The id of each value, which is made if there is none. */
  intern(value: Value): Promise<StringId>;
  intern(values: readonly Value[]): Promise<StringId[]>;
  intern(input: Value | readonly Value[]): Promise<unknown> {
    return this.#call(this.#loaders.intern, input);
  }

  /** The id of each value, or null. */
  lookup(value: Value): Promise<StringId | null>;
  lookup(values: readonly Value[]): Promise<(StringId | null)[]>;
  lookup(input: Value | readonly Value[]): Promise<unknown> {
    return this.#call(this.#loaders.lookup, input);
  }

  /** The value of each id, or null. */
  resolve(id: StringId): Promise<Value | null>;
  resolve(ids: readonly StringId[]): Promise<(Value | null)[]>;
  resolve(input: StringId | readonly StringId[]): Promise<unknown> {
    return this.#call(this.#loaders.resolve, input);
  }

  /** Deletes values, or the values of ids, and retires their ids. Returns how many were there. */
  async delete(input: Value | StringId | readonly Value[] | readonly StringId[]): Promise<number> {
    const { session } = this.#loaders;
    const given: readonly unknown[] = Array.isArray(input) ? input : [input];
    let deleted = 0;
    const sendAll = <In>(
      items: In[],
      by: string,
      encode: (part: In[]) => Buffer,
      weigh: (item: In) => number,
    ): Promise<In[]> => {
      const send = async (part: In[]): Promise<In[]> => {
        const { body } = await session.post('delete', encode(part), { query: { by } });
        deleted += parseJson<{ deleted: number }>(body.toString()).deleted;
        return part;
      };
      return new Batcher({ maxBatch: this.#maxBatch, concurrency: 1, weigh, send }).addMany(items);
    };
    try {
      await (typeof given[0] === 'number'
        ? sendAll(Array.from(given, takeId), 'ids', encodeIds, () => ID_BYTES)
        : sendAll(Array.from(given, takeValue), 'strings', encodeValues, frameWeight));
      return deleted;
    } catch (error) {
      // It may have been done all the same.
      session.forget();
      throw this.#thrown(session, error);
    }
  }

  /** The entries that start with `prefix`, in byte order. */
  search(prefix: Value = '', options: SearchOptions = {}): AsyncGenerator<Entry> {
    const prefixBase64 = bufferOf(toBytes(takeValue(prefix, 0))).toString('base64');
    const limit = options.pageSize ?? DEFAULT_PAGE_SIZE;
    return this.#entries(async function* pages(session) {
      let cursor: string | undefined;
      do {
        const { body } = await session.fetch({
          method: 'GET',
          path: 'v1/strings',
          query: { prefixBase64, limit, cursor },
        });
        const page = parseJson<{ entries: WireEntry[]; next: string | null }>(body.toString());
        yield page.entries;
        cursor = page.next ?? undefined;
      } while (cursor !== undefined);
    }) as AsyncGenerator<Entry>;
  }

  /** All entries, in id order. Retired ids are left out, unless they are asked for. */
  export(options?: ExportOptions & { includeRetired?: false }): AsyncGenerator<Entry>;
  export(
    options: ExportOptions & { includeRetired: boolean },
  ): AsyncGenerator<Entry | RetiredEntry>;
  export({
    from = 0,
    includeRetired,
  }: ExportOptions & { includeRetired?: boolean } = {}): AsyncGenerator<Entry | RetiredEntry> {
    const transport = this.#transport;

    return this.#entries(async function* pages(session) {
      for await (const block of exportBlocks(transport, session, from)) {
        const entries = block
          .toString()
          .split('\n')
          .slice(0, -1)
          .map(parseJson<WireEntry>);
        yield entries.filter(({ string }) => includeRetired === true || string !== null);
      }
    });
  }

  /** Closes the connections now, and empties the cache. A process can exit without this. */
  close(): void {
    this.#loaders.session.forget();
    this.#transport.close();
  }

  #newLoaders(): Loaders {
    const session = new Session(this.#transport, this.#namespace, this.#cacheSize);
    return {
      session,
      intern: idLoader(session, 'intern', this.#maxBatch),
      lookup: idLoader(session, 'lookup', this.#maxBatch),
      resolve: valueLoader(session, this.#maxBatch),
    };
  }

  #call<In, Out>(loader: Loader<In, Out>, input: unknown): Promise<Out | Out[]> {
    const onError = (error: unknown): Error => this.#thrown(loader.session, error) as Error;
    if (!Array.isArray(input)) return callOne(loader, input, onError);
    return callMany(loader, input).catch((error: unknown) => Promise.reject(onError(error)));
  }

  async *#entries(
    pages: (session: Session) => AsyncIterable<WireEntry[]>,
  ): AsyncGenerator<Entry | RetiredEntry> {
    const { session } = this.#loaders;
    try {
      for await (const page of pages(session)) {
        for (const entry of page) {
          session.check();
          yield toEntry(entry);
        }
      }
    } catch (error) {
      throw this.#thrown(session, error);
    }
  }

  /** For an error on its way to a caller: one that tells of the session's end lets the next begin. */
  #thrown(session: Session, error: unknown): unknown {
    if (session === this.#loaders.session && isCode(error, 'EPOCH_MISMATCH'))
      this.#loaders = this.#newLoaders();
    return error;
  }
}
