/* How connections end, so that a client gets every answer that was written for it. */
import { type Server, ServerResponse } from 'node:http';
import { Server as NetServer, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Server as TlsServer } from 'node:tls';

const SHUTDOWN_GRACE_MS = 20_000;
const SHUTDOWN_POLL_MS = 20;
const MAX_BACKLOG_WAIT_MS = 1_000;
const QUIET_TURNS = 3;

/** A connection that has sent nothing for this long is idle. A newer one may have a request on its way. */
const SILENT_MS = 2_000;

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
  // Each open socket, and when it came. Node's own list lacks those with no finished TLS handshake.
  const sockets = new Map<Socket, number>();
  const track = (socket: Socket): void => {
    sockets.set(socket, performance.now());
    socket.on('close', () => sockets.delete(socket));
  };
  // A client may close its side once it has sent its request, as `nc -N` does.
  Object.assign(server, { httpAllowHalfOpen: true });
  server.on('connection', track).on('secureConnection', track);
  server.on(server instanceof TlsServer ? 'secureConnection' : 'connection', (socket: Socket) => {
    socket.destroySoon = () => linger(socket, timeoutMs);
  });
  // To Node a connection is idle once its answer is queued, though the client has yet to read it.
  const closeIdle = server.closeIdleConnections.bind(server);
  server.closeIdleConnections = () => {
    if (![...sockets.keys()].some((socket) => socket.writableLength > 0)) closeIdle();
    // To Node a connection is busy until its first request has been answered.
    for (const [socket, cameMs] of sockets)
      if (socket.bytesRead === 0 && performance.now() - cameMs > SILENT_MS) socket.destroy();
  };
  server.closeAllConnections = () => {
    for (const socket of sockets.keys()) socket.destroy();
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
 * requests. Node accepts one on each turn of its loop, so this closes it after a few turns that have
 * none. Until then the new connections are not read: under load, serving them would only let more come.
 */
async function stopListening(server: Server): Promise<void> {
  const listeners = server.rawListeners('connection') as ((socket: Socket) => void)[];
  const accepted: Socket[] = [];
  let quietTurns = 0;
  Object.assign(server, { pauseOnConnect: true });
  server.removeAllListeners('connection').on('connection', (socket: Socket) => {
    accepted.push(socket);
    quietTurns = 0;
  });
  const endMs = performance.now() + MAX_BACKLOG_WAIT_MS;
  while (quietTurns++ < QUIET_TURNS && performance.now() < endMs) await nextTurn();
  // The HTTP server's own `close` does other work first, during which more would come.
  NetServer.prototype.close.call(server);
  Object.assign(server, { pauseOnConnect: false });
  for (const socket of accepted) {
    for (const listener of listeners) listener.call(server, socket);
    socket.resume();
  }
}

/** Stops listening, and closes each connection as it falls idle, while `close` stops the rest. */
export async function drainConnections(
  server: Server,
  close: () => Promise<unknown>,
): Promise<void> {
  const closed = new Promise((resolve) => server.once('close', resolve));
  await stopListening(server);
  const idle = setInterval(() => server.closeIdleConnections(), SHUTDOWN_POLL_MS);
  const grace = setTimeout(() => server.closeAllConnections(), SHUTDOWN_GRACE_MS);
  try {
    await Promise.all([closed, close()]);
  } finally {
    clearInterval(idle);
    clearTimeout(grace);
  }
}
