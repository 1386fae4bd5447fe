/*
 * The listener of --health-port. A supervisor's probe can't show a client certificate, so this one is
 * plain HTTP, and has only the two routes that need no token.
 */
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { Reporter } from '../log/log.js';
import type { Settings } from '../store/config/config.js';
import { InterndError, messageOf } from '../wire/errors.js';
import { JSON_TYPE } from './http/context.js';
import { writeError } from './http/errors.js';
import { urlOf } from './listen.js';

/** Anyone who can reach the port may connect, and must not use up the server's descriptors. */
const MAX_CONNECTIONS = 64;
const IDLE_MS = 2_000;

export interface Probes {
  readonly url: string;
  readonly close: () => void;
}

export async function listenForProbes(
  { host, healthPort }: Settings,
  checkReady: () => void,
  reporter: Reporter,
): Promise<Probes | undefined> {
  if (healthPort === undefined) return undefined;
  const server = createServer(({ url = '' }, response) => {
    const [path] = url.split('?');
    response.setHeader('connection', 'close');
    try {
      if (path === '/readyz') checkReady();
      else if (path !== '/healthz')
        throw new InterndError('UNKNOWN_ROUTE', 'This port has only /healthz and /readyz.');
      response.writeHead(200, { 'content-type': JSON_TYPE }).end('{"status":"ok"}');
    } catch (error) {
      writeError(response, error, reporter);
    }
  }).setTimeout(IDLE_MS);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(healthPort, host), 'listening').catch((error: unknown) => {
    const message = `The server can't listen on --health-port ${healthPort} (${messageOf(error)}).`;
    throw new Error(message, { cause: error });
  });
  server.on('error', (error) => reporter.warn(`A probe was not accepted: ${messageOf(error)}.`));
  return { url: urlOf('http', server), close: () => server.close().closeAllConnections() };
}
