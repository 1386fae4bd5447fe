import type { IncomingMessage } from 'node:http';
import { Duplex, finished, type Readable } from 'node:stream';
import type { FastifyRequest } from 'fastify';
import { KIB, MIB } from '../../allocators/primitives/heap.js';
import { Collector } from '../../wire/text/collector.js';
import { toUtf8 } from '../../wire/text/encoding.js';
import { Gunzip } from '../../wire/text/gzip.js';
import { unzstd } from '../../wire/text/zstd.js';
import { bufferOf, copyBytes } from '../../wire/bytes.js';
import { InterndError } from '../../wire/errors.js';
import type { Ticket } from './admission.js';

/** RFC 9659 sets this limit for zstd in HTTP. */
const MAX_WINDOW_BYTES = 8 * MIB;

function tooLarge(maxBytes: number): InterndError {
  const message = `The body is over the limit of ${maxBytes} bytes. Split it, or raise --max-body-bytes.`;
  return new InterndError('BODY_TOO_LARGE', message);
}

function broken(error: unknown): InterndError {
  if (error instanceof InterndError) return error;
  return new InterndError('INVALID_REQUEST', 'The connection closed before the body ended.');
}

/** The request itself, or what inflates it. */
function sourceOf(request: IncomingMessage): Readable {
  const encoding = request.headers['content-encoding']?.toLowerCase();
  if (encoding === undefined || encoding === 'identity') return request;
  if (!['gzip', 'x-gzip', 'zstd'].includes(encoding)) {
    const message = 'The only Content-Encodings that are accepted are gzip and zstd.';
    throw new InterndError('UNSUPPORTED_MEDIA_TYPE', message);
  }
  const decoder =
    encoding === 'zstd'
      ? Duplex.from((chunks: AsyncIterable<Uint8Array>) => unzstd(chunks, MAX_WINDOW_BYTES))
      : new Gunzip();
  decoder.on('error', () => undefined);
  // Unlike a listener, this also tells of a request that was cut off before now.
  finished(request, (error) => error && decoder.destroy(error));
  return request.pipe(decoder);
}

/** Lets the rest go by unread. Closing instead could reset the connection before the answer. */
function discard(request: IncomingMessage, source: Readable): void {
  if (source !== request) {
    request.unpipe();
    source.destroy();
  }
  request.resume();
}

/** Reads a whole body. It takes callbacks, since promises cost a small request too much. */
export function readBody(
  ticket: Ticket,
  maxBytes: number,
  onBody: (body: Buffer) => void,
  onError: (error: unknown) => void,
): void {
  const { request } = ticket;
  const declaredBytes = Number(request.headers['content-length'] ?? 0);
  if (declaredBytes > maxBytes) throw tooLarge(maxBytes);
  ticket.check(declaredBytes);

  const source = sourceOf(request);
  if (source === request) ticket.borrowSlab(declaredBytes);
  const isInSlab = ticket.slab !== undefined;
  let chunks: Collector | undefined = new Collector();
  let sizeBytes = 0;
  const fail = (error: unknown): void => {
    if (!chunks) return;
    chunks = undefined;
    discard(request, source);
    onError(error);
  };
  source.on('data', (chunk: Buffer) => {
    try {
      if (!chunks) return;
      if ((sizeBytes += chunk.length) > maxBytes) throw tooLarge(maxBytes);
      ticket.hold(sizeBytes);
      if (!isInSlab) chunks.add(chunk);
      else if (ticket.slab) copyBytes(chunk, ticket.slab, sizeBytes - chunk.length);
    } catch (error) {
      fail(error);
    }
  });
  source.on('error', (error) => fail(broken(error)));
  source.on('end', () => {
    // A client that has hung up has lost its slab, and needs no answer.
    const body = chunks && (isInSlab ? ticket.slab?.subarray(0, sizeBytes) : chunks.take());
    chunks = undefined;
    if (body) onBody(body);
  });
}

export function wholeBody(ticket: Ticket, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => readBody(ticket, maxBytes, resolve, reject));
}

/** A body of any length. The client's clock runs only while the next piece is awaited. */
export async function* streamBody(ticket: Ticket): AsyncGenerator<Uint8Array> {
  const { request } = ticket;
  const source = sourceOf(request);
  try {
    ticket.waitOnClient();
    for await (const chunk of source.iterator({ destroyOnReturn: false })) {
      ticket.stopWaiting();
      yield chunk as Buffer;
      ticket.waitOnClient();
    }
    ticket.stopWaiting();
  } catch (error) {
    throw broken(error);
  } finally {
    discard(request, source);
  }
}

const MAX_SETTINGS_BYTES = 4 * KIB;

/** A hook that reads a small body as JSON whatever its label, since `curl -d` calls it a form. None is `{}`. */
export function jsonBody(example: string): (request: FastifyRequest) => Promise<void> {
  return async (request) => {
    const body = await wholeBody(request.ticket, MAX_SETTINGS_BYTES);
    const text = bufferOf(toUtf8(body, undefined)).toString().trim();
    try {
      request.body = text === '' ? {} : JSON.parse(text);
    } catch {
      throw new InterndError('INVALID_REQUEST', `The body is not JSON. Send one like ${example}.`);
    }
  };
}
