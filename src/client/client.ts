import { DEFAULT_NAMESPACE, type NamespaceInfo, type NamespaceSettings } from '../wire/wire.js';
import { HttpConnection } from './http-connection.js';
import { HttpSession } from './http-session.js';
import { now } from './interner/answer-cache.js';
import { BatchingInterner } from './interner/interner.js';
import { ensureNamespace } from './interner/session.js';
import { takeSettings } from './interner/settings.js';
import { checkOptions, type ClientOptions } from './options.js';

const DEFAULT_CACHE_SIZE = 100_000;

/** A client for one namespace of a server. It remembers the answers that it has had. */
export class Client extends BatchingInterner {
  readonly #connection: HttpConnection;
  readonly #name: string;

  constructor(options: ClientOptions) {
    checkOptions(options);
    const connection = new HttpConnection(options);
    const { namespace, cacheSize = DEFAULT_CACHE_SIZE, maxBatch } = options;
    super(() => new HttpSession(connection.transport, namespace, cacheSize), maxBatch);
    this.#connection = connection;
    this.#name = namespace ?? DEFAULT_NAMESPACE;
  }

  /** With `create`, it first makes the namespace if there is none. */
  override async configure(
    settings: Partial<NamespaceSettings>,
    { create = false }: { readonly create?: boolean } = {},
  ): Promise<NamespaceInfo> {
    if (!create) return super.configure(settings);
    const sent = now();
    const info = await ensureNamespace(this.#connection, this.#name, takeSettings(settings));
    this.session.cache?.answers.setExpiry(info.expireAfterSeconds, sent);
    return info;
  }

  /** Closes the connections now, ends its followers, and empties the cache. A process can exit without this. */
  close(): void {
    (this.session as HttpSession).forget();
    this.#connection.transport.close();
  }
}
