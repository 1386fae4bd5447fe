import { isIPv4 } from 'node:net';

export type Access =
  | { readonly kind: 'token'; readonly token: string; readonly readToken?: string }
  /** The tokens of a file, which is read again when it changes, beside those that are given here. */
  | {
      readonly kind: 'tokens-file';
      readonly path: string;
      readonly token?: string;
      readonly readToken?: string;
    }
  /** No token. The host must be loopback. */
  | { readonly kind: 'local' }
  /** No token, on any host. */
  | { readonly kind: 'open' };

/** Paths of PEM files, which are read again when they change. */
export interface TlsFiles {
  readonly cert: string;
  readonly key: string;
  /** With it, a client must show a certificate that this authority has signed. */
  readonly clientCa?: string;
}

/** Whether a header can carry it as one word. */
export function isTokenText(token: unknown): token is string {
  return typeof token === 'string' && /^[\x21-\x7e]+$/.test(token);
}

export function isLoopback(host: string): boolean {
  const name = host.toLowerCase().replace(/^\[(.*)\]$/, '$1');
  if (isIPv4(name)) return name.startsWith('127.');
  return name === '::1' || name === 'localhost' || name.endsWith('.localhost');
}
