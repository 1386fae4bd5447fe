import { type ServerResponse, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { FastifyError, FastifyInstance, FastifyReply } from 'fastify';
import { InterndError, messageOf, systemCode } from '../../wire/errors.js';
import { isShortOfDescriptors, shortOfDescriptors } from '../../wire/installed.js';
import type { Reporter } from '../../log/log.js';
import { linger } from './connections.js';
import { JSON_TYPE, type RouteContext } from './context.js';

const RETRY_AFTER_SECONDS = 1;

function errorBody({ statusCode = 500, code, message, index }: InterndError): string {
  return JSON.stringify({ statusCode, code, error: STATUS_CODES[statusCode], message, index });
}

/** Gives the framework's errors our codes. Anything else is our bug. */
function classify(error: unknown, reporter: Reporter): InterndError {
  if (error instanceof InterndError && error.code !== 'INTERNAL_ERROR') return error;
  if (isShortOfDescriptors(error)) return shortOfDescriptors();
  const status = error instanceof InterndError ? 500 : ((error as FastifyError).statusCode ?? 500);
  if (status === 415) {
    const message = 'The Content-Type header is malformed. Send one like application/json.';
    return new InterndError('UNSUPPORTED_MEDIA_TYPE', message);
  }
  if (status < 500) return new InterndError('INVALID_REQUEST', messageOf(error));
  reporter.error((error as Error).stack ?? messageOf(error));
  return new InterndError('INTERNAL_ERROR', 'The server failed; its log has the cause.');
}

export function sendError(reply: FastifyReply, cause: unknown, reporter: Reporter): void {
  const error = classify(cause, reporter);
  const retryAfter = error.statusCode === 503 ? RETRY_AFTER_SECONDS : error.retryAfterSeconds;
  if (retryAfter !== undefined) reply.header('retry-after', Math.ceil(retryAfter));
  if (error.statusCode === 401) reply.header('www-authenticate', 'Bearer');
  void reply
    .code(error.statusCode ?? 500)
    .type(JSON_TYPE)
    .send(errorBody(error));
}

/** For a listener that has no framework. */
export function writeError(response: ServerResponse, cause: unknown, reporter: Reporter): void {
  const error = classify(cause, reporter);
  response.writeHead(error.statusCode ?? 500, { 'content-type': JSON_TYPE }).end(errorBody(error));
}

export function answerErrors(app: FastifyInstance, fail: RouteContext['fail']): void {
  app.setErrorHandler((error, _request, reply) => fail(reply, error));
  app.setNotFoundHandler(({ method }, reply) => {
    const message = `There is no ${method} route at this path. /docs lists them all.`;
    fail(reply, new InterndError('UNKNOWN_ROUTE', message));
  });
}

/** For what is not even HTTP, so that there is no reply to send with. */
export function refuseConnection(cause: Error, socket: Duplex, timeoutMs: number): void {
  if (socket.writableEnded) return;
  const problem =
    systemCode(cause) === 'HPE_HEADER_OVERFLOW'
      ? 'The URL and headers are too long.'
      : 'The request is not valid HTTP, or came too slowly. In a URL, percent-encode all but ASCII.';
  const body = errorBody(new InterndError('INVALID_REQUEST', problem));
  const head = `Content-Type: application/json\r\nContent-Length: ${body.length}\r\nConnection: close`;
  if (socket.writable) socket.write(`HTTP/1.1 400 Bad Request\r\n${head}\r\n\r\n${body}`);
  if (socket.writable) linger(socket, timeoutMs);
  else socket.destroy();
}
