import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { type Access, isLoopback } from '../config/access.js';
import { InterndError } from '../wire/errors.js';

/** `anyone` is for health checks; `page` is for files that hold no data. */
export type Permission = 'anyone' | 'page' | 'read' | 'write';

/** Throws unless the request may do what its route does. */
type Guard = (headers: IncomingHttpHeaders, needed: Permission) => void;

/** Digests have one length, so comparing them tells nothing of the token's. */
function digest(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}

function tokenGuard(token: string, readToken: string | undefined): Guard {
  const writer = digest(token);
  const reader = digest(readToken ?? token);
  return (headers, needed) => {
    if (needed === 'anyone' || needed === 'page') return;
    const given = digest(/^bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1] ?? '');
    const mayWrite = timingSafeEqual(given, writer);
    const mayRead = timingSafeEqual(given, reader);
    if (mayWrite || (mayRead && needed === 'read')) return;
    throw mayRead
      ? new InterndError('FORBIDDEN', 'This token can only read. Use the one given to --token.')
      : new InterndError(
          'UNAUTHORIZED',
          'The token is missing or wrong. Send it as "Authorization: Bearer TOKEN".',
        );
  };
}

/**
 * With no token, what stands between a web page and the data is the browser's own account of the
 * request. `Origin` tells a page on another site. `Host` tells one that has pointed its own name
 * at loopback, and so counts as the same origin.
 */
function browserGuard(isLoopbackOnly: boolean): Guard {
  let lastGoodHost: string | undefined;
  return ({ host, origin }, needed) => {
    if (needed === 'anyone') return;
    if (isLoopbackOnly && host !== undefined && host !== lastGoodHost) {
      if (!isLoopback(host.replace(/:\d*$/, ''))) {
        const message = 'The Host header is not a loopback name. Use localhost, or set --token.';
        throw new InterndError('FORBIDDEN', message);
      }
      lastGoodHost = host;
    }
    if (origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`) {
      throw new InterndError('FORBIDDEN', 'A web page on another origin may not use this server.');
    }
  };
}

export function guardFor(access: Access, host: string): Guard {
  return access.kind === 'token'
    ? tokenGuard(access.token, access.readToken)
    : browserGuard(isLoopback(host));
}
