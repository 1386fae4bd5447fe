import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { InterndError, messageOf } from '../codec/errors.js';
import { KIB } from '../memory/heap.js';
import type { Ticket } from './admission.js';

const INFLATE_CHUNK_BYTES = 64 * KIB;

function tooLarge(maxBytes: number): InterndError {
  const message = `The body is over the limit of ${maxBytes} bytes. Split it, or raise --max-body-bytes.`;
  return new InterndError('BODY_TOO_LARGE', message);
}

function broken(request: IncomingMessage, error: unknown): InterndError {
  return request.destroyed && !request.complete
    ? new InterndError('INVALID_REQUEST', 'The connection closed before the body ended.')
    : new InterndError('INVALID_ENCODING', `The body is not valid gzip (${messageOf(error)}).`);
}

/** The request itself, or what inflates it. */
function sourceOf(request: IncomingMessage): Readable {
  const encoding = request.headers['content-encoding']?.toLowerCase();
  if (encoding === undefined || encoding === 'identity') return request;
  if (encoding !== 'gzip' && encoding !== 'x-gzip') {
    const message = 'The only Content-Encoding that is accepted is gzip.';
    throw new InterndError('UNSUPPORTED_MEDIA_TYPE', message);
  }
  const gunzip = createGunzip({ chunkSize: INFLATE_CHUNK_BYTES });
  request.on('error', (error) => gunzip.destroy(error));
  return request.pipe(gunzip);
}

/** Lets the rest go by unread. Closing instead could reset the connection before the answer. */
function discard(request: IncomingMessage, source: Readable): void {
  if (source !== request) {
    request.unpipe();
    source.destroy();
  }
  request.resume();
}

/** In a buffer of its own: a pooled one would take its whole pool along to a worker. */
function join(chunks: readonly Buffer[], sizeBytes: number): Buffer {
  if (chunks.length === 1) return chunks[0];
  const body = Buffer.allocUnsafeSlow(sizeBytes);
  let at = 0;
  for (const chunk of chunks) at += chunk.copy(body, at);
  return body;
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
  let chunks: Buffer[] | undefined = [];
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
      if (isInSlab) ticket.slab?.set(chunk, sizeBytes - chunk.length);
      else chunks.push(chunk);
    } catch (error) {
      fail(error);
    }
  });
  source.on('error', (error) => fail(broken(request, error)));
  source.on('end', () => {
    // A client that has hung up has lost its slab, and needs no answer.
    const body =
      chunks && (isInSlab ? ticket.slab?.subarray(0, sizeBytes) : join(chunks, sizeBytes));
    chunks = undefined;
    if (body) onBody(body);
  });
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
    throw broken(request, error);
  } finally {
    discard(request, source);
  }
}
