import { checkNamespaceName } from '../wire/wire.js';

/** Each is the text of a PEM file, as `node:tls` takes it. The server's certificate is always checked. */
export interface TlsOptions {
  /** The authority to trust, in place of the usual ones. */
  readonly ca?: string | Uint8Array;
  /** A certificate to show, and its key. */
  readonly cert?: string | Uint8Array;
  readonly key?: string | Uint8Array;
}

export interface ClientOptions extends TlsOptions {
  /** Such as `http://127.0.0.1:7070`, or `unix:PATH`. The first may have a path, for a server behind a proxy. */
  readonly url: string | URL;
  readonly namespace?: string;
  readonly token?: string;
  /** How many strings to remember in each direction. 0 turns the cache off. Default: 100,000. */
  readonly cacheSize?: number;
  /** How long the server may stay silent, on each try. Default: 30,000. */
  readonly timeoutMs?: number;
  /** Further tries after a 503 or a lost connection. Default: 6, over about five seconds. */
  readonly retries?: number;
  /** The most elements in one request. Default: 10,000. */
  readonly maxBatch?: number;
}

/** Of `unix:PATH` or `unix://PATH`. */
export function socketPathOf(url: string): string | undefined {
  return /^unix:(?:\/\/)?(.+)$/.exec(url)?.[1];
}

export function isServerUrl(text: string): boolean {
  if (socketPathOf(text) !== undefined) return true;
  return /^https?:\/\//i.test(text) && URL.canParse(text);
}

/** Whether a header can carry it. */
export function isToken(text: unknown): boolean {
  return typeof text === 'string' && /^[\x20-\x7e]*$/.test(text);
}

export function checkOptions(options: ClientOptions): void {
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
  if (options.namespace !== undefined) checkNamespaceName(options.namespace);
}
