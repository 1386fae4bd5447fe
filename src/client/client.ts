import { BatchingInterner } from './interner/interner.js';
import { HttpSession } from './http-session.js';
import { checkOptions, type ClientOptions } from './options.js';
import { Transport } from './transport.js';

const DEFAULT_CACHE_SIZE = 100_000;

/** A client for one namespace of a server. It remembers the answers that it has had. */
export class Client extends BatchingInterner {
  readonly #transport: Transport;

  constructor(options: ClientOptions) {
    checkOptions(options);
    const transport = new Transport(options);
    const { namespace, cacheSize = DEFAULT_CACHE_SIZE, maxBatch } = options;
    super(() => new HttpSession(transport, namespace, cacheSize), maxBatch);
    this.#transport = transport;
  }

  /** Closes the connections now, and empties the cache. A process can exit without this. */
  close(): void {
    (this.session as HttpSession).forget();
    this.#transport.close();
  }
}
