/* How connections end, so that a client gets every answer that was written for it. */
import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { Server as TlsServer } from 'node:tls';

const SHUTDOWN_GRACE_MS = 20_000;
const SHUTDOWN_POLL_MS = 20;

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

/** While `closing` waits for running requests, closes each connection as it falls idle. */
export async function drainConnections(server: Server, closing: Promise<unknown>): Promise<void> {
  const idle = setInterval(() => server.closeIdleConnections(), SHUTDOWN_POLL_MS);
  const grace = setTimeout(() => server.closeAllConnections(), SHUTDOWN_GRACE_MS);
  try {
    await closing;
  } finally {
    clearInterval(idle);
    clearTimeout(grace);
  }
}
