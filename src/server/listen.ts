import { once } from 'node:events';
import { chmod, lstat, rm } from 'node:fs/promises';
import type { AddressInfo, Server } from 'node:net';
import { resolve } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import type { FastifyInstance } from 'fastify';
import type { Settings } from '../store/config/config.js';
import { isListening } from '../system/directory-lock.js';
import { messageOf, systemCode } from '../wire/errors.js';

/** The least of the systems' limits. Node would cut a longer path short in silence. */
const MAX_SOCKET_PATH_BYTES = 103;

async function listenOnSocket(app: FastifyInstance, path: string): Promise<void> {
  if (process.platform === 'win32')
    throw new Error('Windows has only named pipes, which other users can open');
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES)
    throw new Error(`its path is over ${MAX_SOCKET_PATH_BYTES} bytes`);
  const existing = await lstat(path).catch(() => undefined);
  if (existing && !existing.isSocket()) throw new Error('something else has that name');
  if (existing && (await isListening(path))) throw new Error('another server is listening there');
  await rm(path, { force: true });
  await app.ready();
  // The socket is made within this call, and so no other user can ever open it. A worker can't set a mask.
  const mask = isMainThread ? process.umask(0o077) : undefined;
  app.server.listen(path);
  if (mask !== undefined) process.umask(mask);
  await once(app.server, 'listening');
  await chmod(path, 0o600);
}

/** Returns the server's URL. */
export async function listen(
  app: FastifyInstance,
  { host, port, socket, tls }: Settings,
): Promise<string> {
  try {
    if (socket !== undefined) {
      await listenOnSocket(app, socket);
      return `unix:${resolve(socket)}`;
    }
    // For that name Fastify starts a second server, which would keep the first certificate for good.
    await app.listen({ host: tls && host === 'localhost' ? '127.0.0.1' : host, port });
  } catch (error) {
    const message =
      systemCode(error) === 'EADDRINUSE' && socket === undefined
        ? `Port ${port} on ${host} is in use; stop what uses it, or pick another with --port.`
        : `The server can't listen on ${socket ?? `${host} port ${port}`} (${messageOf(error)}).`;
    throw new Error(message, { cause: error });
  }
  return urlOf(tls ? 'https' : 'http', app.server);
}

export function urlOf(scheme: string, server: Server): string {
  const { family, address, port } = server.address() as AddressInfo;
  return `${scheme}://${family === 'IPv6' ? `[${address}]` : address}:${port}`;
}
