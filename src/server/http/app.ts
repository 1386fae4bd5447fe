import { setTimeout as sleep } from 'node:timers/promises';
import type { SecureContextOptions } from 'node:tls';
import type { Logger } from 'pino';
import { Recorder } from '../metrics/snapshot.js';
import type { Engine } from '../../store/engine.js';
import { MEDIA_TYPES } from '../../wire/wire.js';
import { Admission, type Ticket } from './admission.js';
import { changeLog } from './change-log.js';
import { closingResponses, manageConnections } from './connections.js';
import type { RouteContext } from './context.js';
import { answerErrors, refuseConnection, sendError } from './errors.js';
import { type Guard, redacted } from './guard.js';
import { batchRoutes } from './routes/batches.js';
import { changeRoutes } from './routes/changes.js';
import { deletionRoutes } from './routes/deletion.js';
import { docsRoutes } from './routes/docs.js';
import { namespaceRoutes } from './routes/namespaces.js';
import { statusRoutes } from './routes/status.js';
import { stringRoutes } from './routes/strings.js';
import { transferRoutes } from './routes/transfer.js';
import { COMPILERS } from './validation.js';
import Fastify, {
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
  type HookHandlerDoneFunction,
} from 'fastify';

/** A request that comes while the tables load waits this long for them before it gets a 503. */
const LOAD_WAIT_MS = 5_000;
const LOAD_POLL_MS = 10;

const HANDSHAKE_MS = 10_000;

/** As nginx counts a request whose client closed the connection before it had its answer. */
const ABANDONED_STATUS = 499;

interface HttpOptions {
  readonly guard: Guard;
  readonly tls: SecureContextOptions | undefined;
  readonly limits: RouteContext['limits'];
  readonly clientTimeoutMs: number;
  readonly version: string;
  readonly isStopping: () => boolean;
  readonly checkReady: RouteContext['checkReady'];
}

async function whileLoading(engine: Engine): Promise<void> {
  for (let waitedMs = 0; waitedMs < LOAD_WAIT_MS && engine.isLoading; waitedMs += LOAD_POLL_MS) {
    await sleep(LOAD_POLL_MS);
  }
}

/** What is done around every request, in one hook and one listener: each more costs them all. */
function requestHook(
  { engine, recorder }: RouteContext,
  options: HttpOptions,
  admission: Admission,
  logger: Logger,
) {
  const logsRequests = logger.isLevelEnabled('debug');
  return (request: FastifyRequest, reply: FastifyReply, done: HookHandlerDoneFunction): void => {
    const startMs = performance.now();
    const { raw } = request;
    const { config } = request.routeOptions;
    const { url: route = 'unknown', usesTables } = config;
    let ticket: Ticket | undefined = undefined;
    reply.raw.on('close', () => {
      const seconds = (performance.now() - startMs) / 1000;
      const isAnswered =
        reply.raw.writableFinished && !raw.socket.errored && !raw.socket.readableEnded;
      const status = isAnswered ? reply.raw.statusCode : ABANDONED_STATUS;
      ticket?.disconnect();
      const token = request.token?.name;
      recorder.observeRequest(route, status, seconds, token);
      if (logsRequests)
        logger.debug({ method: raw.method, route, status, seconds, token }, 'request');
      if (!raw.complete) admission.drain(raw);
    });
    options.guard(request, config);
    if (usesTables) request.ticket = ticket = admission.admit(raw);
    if (ticket && engine.isLoading) void ticket.work(whileLoading(engine)).then(() => done());
    else done();
  };
}

/** Fastify is given no logger: it would make a child for each request, and log URLs. */
export function buildApp(engine: Engine, options: HttpOptions, logger: Logger): FastifyInstance {
  const admission = new Admission(engine.inflight, options.clientTimeoutMs);
  const context: RouteContext = {
    engine,
    recorder: new Recorder(engine, () => admission.longPolls.size),
    limits: options.limits,
    fail: (reply, error) => sendError(reply, redacted(reply.request, error), logger),
    guard: options.guard,
    logChange: changeLog(logger),
    checkReady: options.checkReady,
  };
  const http = { ServerResponse: closingResponses(options.isStopping) };
  const https = options.tls && {
    ...http,
    ...options.tls,
    requestCert: options.tls.ca !== undefined,
    rejectUnauthorized: true,
    allowHalfOpen: true,
    handshakeTimeout: Math.min(options.clientTimeoutMs, HANDSHAKE_MS),
  };
  const app = Fastify({
    // The routes are the same, so the type of the plain server stands for both.
    ...({ http, https } as object),
    return503OnClosing: false,
    schemaController: { compilersFactory: COMPILERS },
    clientErrorHandler: (error, socket) => refuseConnection(error, socket, options.clientTimeoutMs),
    frameworkErrors: (error, _request, reply) => context.fail(reply, error),
  });
  manageConnections(app.server, options.clientTimeoutMs);
  app.decorateRequest('ticket', null as unknown as Ticket);
  app.decorateRequest('token', undefined);
  answerErrors(app, context.fail);
  // Routes read their own bodies, as bytes, and count them as they come.
  app.removeAllContentTypeParsers();
  // Fastify would look for the catch-all anew each time, so the usual types are named.
  for (const type of [...Object.values(MEDIA_TYPES), '*']) {
    app.addContentTypeParser(type, (_request, _payload, done) => done(null));
  }
  app.addHook('onRequest', requestHook(context, options, admission, logger));
  app.addHook('preClose', (done) => {
    admission.endLongPolls();
    done();
  });
  app.addHook('onClose', () => admission.close());

  app.addHook('onRoute', ({ url, config }) => {
    if (config?.permission === undefined) throw new Error(`The route ${url} has no permission.`);
  });
  docsRoutes(app, context, options.version);
  for (const routes of [
    batchRoutes,
    stringRoutes,
    deletionRoutes,
    changeRoutes,
    transferRoutes,
    namespaceRoutes,
    statusRoutes,
  ]) {
    routes(app, context);
  }
  return app;
}
