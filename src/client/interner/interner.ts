import { isCode, parseJson } from '../../wire/errors.js';
import type { NamespaceInfo, NamespaceSettings, WireEntry } from '../../wire/wire.js';
import { pagesOfChanges } from './changes.js';
import { deleteFrom } from './deleting.js';
import { fromWire, toBytes } from './framing.js';
import { callMany, callOne, idLoader, type Loader, takeValue, valueLoader } from './loaders.js';
import type { Session } from './session.js';
import { takeSettings } from './settings.js';
import type {
  ChangesOptions,
  ChangesPage,
  DeleteOptions,
  DeleteSelection,
  Entry,
  ExportOptions,
  Interner,
  RetiredEntry,
  SearchOptions,
  StringId,
  Value,
} from './types.js';

const DEFAULT_MAX_BATCH = 10_000;
const DEFAULT_PAGE_SIZE = 1_000;

interface Loaders {
  readonly session: Session;
  readonly intern: Loader<Value, StringId | null>;
  readonly lookup: Loader<Value, StringId | null>;
  readonly resolve: Loader<StringId, Value | null>;
}

function toEntry({ id, string, count }: WireEntry): Entry | RetiredEntry {
  if (count !== undefined) return { id: id as StringId, string: null, count };
  return { id: id as StringId, string: string === null ? null : fromWire(string) };
}

/** All of an `Interner` that does not depend on where the store is. */
export abstract class BatchingInterner implements Interner {
  readonly #newSession: () => Session;
  readonly #maxBatch: number;
  #loaders: Loaders;

  /** @internal */
  constructor(newSession: () => Session, maxBatch = DEFAULT_MAX_BATCH) {
    this.#newSession = newSession;
    this.#maxBatch = maxBatch;
    this.#loaders = this.#newLoaders();
  }

  abstract close(): void | Promise<void>;

  intern(value: Value): Promise<StringId>;
  intern(values: readonly Value[]): Promise<StringId[]>;
  intern(input: Value | readonly Value[]): Promise<unknown> {
    return this.#call(this.#loaders.intern, input);
  }

  lookup(value: Value): Promise<StringId | null>;
  lookup(values: readonly Value[]): Promise<(StringId | null)[]>;
  lookup(input: Value | readonly Value[]): Promise<unknown> {
    return this.#call(this.#loaders.lookup, input);
  }

  resolve(id: StringId): Promise<Value | null>;
  resolve(ids: readonly StringId[]): Promise<(Value | null)[]>;
  resolve(input: StringId | readonly StringId[]): Promise<unknown> {
    return this.#call(this.#loaders.resolve, input);
  }

  delete(
    input: Value | StringId | readonly Value[] | readonly StringId[] | DeleteSelection,
    options?: DeleteOptions,
  ): Promise<number> {
    const isDryRun = Boolean(options?.dryRun);
    return this.#inSession((session) => deleteFrom(session, input, isDryRun, this.#maxBatch));
  }

  configure(settings: Partial<NamespaceSettings>): Promise<NamespaceInfo> {
    return this.#inSession((session) => session.configure(takeSettings(settings)));
  }

  /**
   * A cursor checks its own history, so each request has a session to itself. One follower's stale
   * cursor then fails no other call.
   */
  async *changes(options: ChangesOptions = {}): AsyncGenerator<ChangesPage> {
    for await (const { changes, cursor } of pagesOfChanges(this.#newSession, options))
      yield { changes: changes.map(toEntry), cursor };
  }

  search(prefix: Value = '', options: SearchOptions = {}): AsyncGenerator<Entry> {
    const bytes = toBytes(takeValue(prefix, 0));
    const limit = options.pageSize ?? DEFAULT_PAGE_SIZE;
    return this.#entries(async function* pages(session) {
      let cursor: string | undefined;
      do {
        const page = await session.search(bytes, limit, cursor);
        yield page.entries;
        cursor = page.next ?? undefined;
      } while (cursor !== undefined);
    }) as AsyncGenerator<Entry>;
  }

  export(options?: ExportOptions & { includeRetired?: false }): AsyncGenerator<Entry>;
  export(
    options: ExportOptions & { includeRetired: boolean },
  ): AsyncGenerator<Entry | RetiredEntry>;
  export({
    from = 0,
    includeRetired,
  }: ExportOptions & { includeRetired?: boolean } = {}): AsyncGenerator<Entry | RetiredEntry> {
    return this.#entries(async function* pages(session) {
      for await (const block of session.export(from, false)) {
        const entries = block
          .toString()
          .split('\n')
          .slice(0, -1)
          .map(parseJson<WireEntry>);
        yield entries.filter(({ string }) => includeRetired === true || string !== null);
      }
    });
  }

  /** @internal */
  protected get session(): Session {
    return this.#loaders.session;
  }

  /** Each call that returns a promise goes through it. @internal */
  protected around<T>(call: () => Promise<T>): Promise<T> {
    return call();
  }

  /** For an error on its way to a caller: one that ends the session lets the next begin. @internal */
  protected thrown(session: Session, error: unknown): unknown {
    if (session === this.session && isCode(error, 'EPOCH_MISMATCH'))
      this.#loaders = this.#newLoaders();
    return error;
  }

  #newLoaders(): Loaders {
    const session = this.#newSession();
    return {
      session,
      intern: idLoader(session, 'intern', this.#maxBatch),
      lookup: idLoader(session, 'lookup', this.#maxBatch),
      resolve: valueLoader(session, this.#maxBatch),
    };
  }

  #inSession<T>(call: (session: Session) => Promise<T>): Promise<T> {
    const { session } = this;
    return this.around(async () => {
      try {
        return await call(session);
      } catch (error) {
        throw this.thrown(session, error);
      }
    });
  }

  #call<In, Out>(loader: Loader<In, Out>, input: unknown): Promise<Out | Out[]> {
    const onError = (error: unknown): Error => this.thrown(loader.session, error) as Error;
    return this.around<Out | Out[]>(() =>
      Array.isArray(input)
        ? callMany(loader, input).catch((error: unknown) => Promise.reject(onError(error)))
        : callOne(loader, input, onError),
    );
  }

  async *#entries(
    pages: (session: Session) => AsyncIterable<WireEntry[]>,
  ): AsyncGenerator<Entry | RetiredEntry> {
    const { session } = this;
    try {
      for await (const page of pages(session)) {
        for (const entry of page) {
          session.check();
          yield toEntry(entry);
        }
      }
    } catch (error) {
      throw this.thrown(session, error);
    }
  }
}
