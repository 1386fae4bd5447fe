/* How connections end, so that a client gets every answer that was written for it. */
import { type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Server as TlsServer } from 'node:tls';

const SHUTDOWN_GRACE_MS = 20_000;
const SHUTDOWN_POLL_MS = 20;
const MAX_BACKLOG_WAIT_MS = 1_000;
const QUIET_TURNS = 3;

/**
 * Closing on unread bytes resets the connection, and a client that reads only once it has sent all
 * never sees its refusal. So only our side is closed, and the rest is thrown away as it comes.
 */
export function linger(socket: Duplex, timeoutMs: number): void {
  if (socket.writableEnded) return;
  const timer = setTimeout(() => socket.destroy(), timeoutMs).unref();
  socket.once('close', () => clearTimeout(timer)).end();
}

export function manageConnections(server: Server, timeoutMs: number): void {
  const sockets = new Set<Socket>();
  // A client may close its side once it has sent its request, as `nc -N` does.
  Object.assign(server, { httpAllowHalfOpen: true });
  server.on(server instanceof TlsServer ? 'secureConnection' : 'connection', (socket: Socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    socket.destroySoon = () => linger(socket, timeoutMs);
  });
  // To Node a connection is idle once its answer is queued, though the client has yet to read it.
  const closeIdle = server.closeIdleConnections.bind(server);
  server.closeIdleConnections = () => {
    if (![...sockets].some((socket) => socket.writableLength > 0)) closeIdle();
  };
}

/**
 * A class of responses that say `Connection: close` once the server is stopping, also to requests
 * that came before. A proxy then sends nothing more on a connection that is about to be closed.
 */
export function closingResponses(isStopping: () => boolean): unknown {
  return class extends ServerResponse {
    override writeHead(status: number, ...rest: unknown[]): this {
      if (isStopping()) this.setHeader('connection', 'close');
      return super.writeHead(status, ...(rest as []));
    }
  };
}

/**
 * Closing a listener resets the connections that wait to be accepted, though their clients have sent
 * requests. Node accepts one on each turn of its loop, so this waits for a few turns that have none.
 */
async function acceptBacklog(server: Server): Promise<void> {
  const endMs = performance.now() + MAX_BACKLOG_WAIT_MS;
  let quietTurns = 0;
  const onConnection = (): void => void (quietTurns = 0);
  server.on('connection', onConnection);
  while (quietTurns++ < QUIET_TURNS && performance.now() < endMs) await nextTurn();
  server.off('connection', onConnection);
}

/** While `close` waits for running requests, closes each connection as it falls idle. */
export async function drainConnections(
  server: Server,
  close: () => Promise<unknown>,
): Promise<void> {
  await acceptBacklog(server);
  const idle = setInterval(() => server.closeIdleConnections(), SHUTDOWN_POLL_MS);
  const grace = setTimeout(() => server.closeAllConnections(), SHUTDOWN_GRACE_MS);
  try {
    await close();
  } finally {
    clearInterval(idle);
    clearTimeout(grace);
  }
}
