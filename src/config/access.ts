import { isIPv4 } from 'node:net';

export type Access =
  | { readonly kind: 'token'; readonly token: string; readonly readToken?: string }
  /** No token. The host must be loopback. */
  | { readonly kind: 'local' }
  /** No token, on any host. */
  | { readonly kind: 'open' };

export function isLoopback(host: string): boolean {
  const name = host.toLowerCase().replace(/^\[(.*)\]$/, '$1');
  if (isIPv4(name)) return name.startsWith('127.');
  return name === '::1' || name === 'localhost' || name.endsWith('.localhost');
}
