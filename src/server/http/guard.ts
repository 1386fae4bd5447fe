import type { FastifyRequest } from 'fastify';
import { isLoopback } from '../../store/config/access.js';
import {
  ACCESS_LEVELS,
  type AccessLevel,
  digestOf,
  type Tokens,
} from '../../store/config/tokens.js';
import { InterndError } from '../../wire/errors.js';
import { DEFAULT_NAMESPACE } from '../../wire/wire.js';

/** `anyone` is for health checks; `page` is for files that hold no data. */
export type Permission = 'anyone' | 'page' | AccessLevel;

/** What a route needs of its caller. */
export interface Rule {
  readonly permission?: Permission;
  /** The route is about no one namespace, and leaves out of its answer those that the token can't see. */
  readonly filtersItself?: boolean;
}

/** Throws unless the request may do what its route does. Sets `request.token`, if it has a known one. */
export type Guard = (request: FastifyRequest, rule: Rule) => void;

export function maySee({ token }: FastifyRequest, namespace: string): boolean {
  return token?.namespaces?.has(namespace) ?? true;
}

/** The one in the path, or else in the query. Neither has been checked against its schema yet. */
function namespaceOf({ params, query }: FastifyRequest): unknown {
  return (
    (params as { name?: unknown }).name ??
    (query as { namespace?: unknown }).namespace ??
    DEFAULT_NAMESPACE
  );
}

export function tokenGuard(tokens: () => Tokens): Guard {
  return (request, { permission = 'page', filtersItself }) => {
    if (permission === 'anyone' || permission === 'page') return;
    const given = /^bearer +(.+)$/i.exec(request.raw.headers.authorization ?? '')?.[1] ?? '';
    const token = (request.token = tokens().get(digestOf(given)));
    if (!token) {
      const message = 'The token is missing or wrong. Send it as "Authorization: Bearer TOKEN".';
      throw new InterndError('UNAUTHORIZED', message);
    }
    if (ACCESS_LEVELS.indexOf(token.access) < ACCESS_LEVELS.indexOf(permission)) {
      const can = token.access === 'read' ? 'only read' : 'only read, intern and import';
      throw new InterndError(
        'FORBIDDEN',
        `This token can ${can}. This needs one with ${permission} access.`,
      );
    }
    if (!token.namespaces || filtersItself) return;
    const name = namespaceOf(request);
    // The same, whether or not the namespace exists.
    if (typeof name !== 'string' || !token.namespaces.has(name))
      throw new InterndError('FORBIDDEN', 'This token may not use this namespace.');
  };
}

/**
 * With no token, what stands between a web page and the data is the browser's own account of the
 * request. `Origin` tells a page on another site. `Host` tells one that has pointed its own name
 * at loopback, and so counts as the same origin.
 */
export function browserGuard(isLoopbackOnly: boolean): Guard {
  let lastGoodHost: string | undefined;
  return ({ raw }, { permission }) => {
    if (permission === 'anyone') return;
    const { host, origin } = raw.headers;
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

/** An error of the node or its storage may name any namespace, or a path that holds a name. */
export function redacted(request: FastifyRequest, error: unknown): unknown {
  if (!request.token?.namespaces || !(error instanceof InterndError)) return error;
  if (error.code === 'NAMESPACE_NOT_SERVED')
    return new InterndError(
      error.code,
      'This node does not serve the namespace. Send the request to one that does.',
    );
  const isOfStorage = error.code === 'STORAGE_UNAVAILABLE';
  return isOfStorage
    ? new InterndError(error.code, "The storage can't be used now. The server's log has the cause.")
    : error;
}
