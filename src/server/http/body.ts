import { finished, PassThrough, Readable } from 'node:stream';
import type { FastifyRequest } from 'fastify';
import { KIB, MIB } from '../../allocators/primitives/heap.js';
import { REQUEST_OVERHEAD_BYTES } from '../../jobs/inflight.js';
import { Collector } from '../../wire/text/collector.js';
import { toUtf8 } from '../../wire/text/encoding.js';
import { Gunzip, GUNZIP_MEMORY_BYTES } from '../../wire/text/gzip.js';
import { BODY_INPUT_LIMIT } from '../../wire/text/inflation.js';
import { unzstd } from '../../wire/text/zstd.js';
import { bufferOf, copyBytes } from '../../wire/bytes.js';
import { InterndError } from '../../wire/errors.js';
import type { Ticket } from './admission.js';

/** RFC 9659 sets this limit for zstd in HTTP. */
const MAX_WINDOW_BYTES = 8 * MIB;

/** What is held for a zstd body apart from its decoder: a block that has only partly come. */
const UNZSTD_IDLE_BYTES = 128 * KIB;

function tooLarge(maxBytes: number): InterndError {
  const message = `The body is over the limit of ${maxBytes} bytes. Split it, or raise --max-body-bytes.`;
  return new InterndError('BODY_TOO_LARGE', message);
}

function broken(error: unknown): InterndError {
  if (error instanceof InterndError) return error;
  return new InterndError('INVALID_REQUEST', 'The connection closed before the body ended.');
}

/** A request's body, decompressed. Its ticket holds what has been kept of it, and its decoder. */
class Body {
  /** The request itself, or the output of its decoder. */
  readonly stream: Readable;
  /** The stream that the request is piped into, if it is compressed. */
  private input: PassThrough | Gunzip | undefined;
  private decoderBytes = 0;

  constructor(
    private readonly ticket: Ticket,
    private keptBytes: number,
    maxBytes: number,
  ) {
    const encoding = ticket.request.headers['content-encoding']?.toLowerCase() ?? 'identity';
    this.stream = encoding === 'identity' ? ticket.request : this.decode(encoding, maxBytes);
  }

  /** Throws unless there is room to keep so much of the body. */
  hold(keptBytes: number): void {
    const { ticket, decoderBytes } = this;
    this.keptBytes = keptBytes;
    if (decoderBytes === 0) return ticket.hold(keptBytes);
    // A decoder never makes a request too large to be served when it is the only one.
    ticket.hold(Math.max(keptBytes, Math.min(keptBytes + decoderBytes, ticket.maxBytes)));
  }

  /** Frees the decoder, and lets the rest go by unread. Closing could reset the connection before the answer. */
  close(): void {
    const { ticket, input } = this;
    if (input) {
      ticket.request.unpipe();
      input.destroy();
      this.stream.destroy();
      ticket.keep(Math.min(this.keptBytes, ticket.bytes - REQUEST_OVERHEAD_BYTES));
    }
    ticket.request.resume();
  }

  private decode(encoding: string, maxBytes: number): Readable {
    if (!['gzip', 'x-gzip', 'zstd'].includes(encoding)) {
      const message = 'The only Content-Encodings that are accepted are gzip and zstd.';
      throw new InterndError('UNSUPPORTED_MEDIA_TYPE', message);
    }
    const isZstd = encoding === 'zstd';
    this.holdDecoder(isZstd ? UNZSTD_IDLE_BYTES : GUNZIP_MEMORY_BYTES);
    const { request } = this.ticket;
    const input = (this.input = isZstd ? new PassThrough() : new Gunzip(BODY_INPUT_LIMIT));
    input.on('error', () => undefined);
    // Unlike a listener, this also tells of a request that was cut off before now.
    finished(request, (error) => error && input.destroy(error));
    let sentBytes = 0;
    request.pipe(input);
    request.on('data', (chunk: Buffer) => {
      if ((sentBytes += chunk.length) > maxBytes && !input.destroyed)
        input.destroy(tooLarge(maxBytes));
    });
    if (!isZstd) return input;
    const output = unzstd(input, {
      maxWindowBytes: MAX_WINDOW_BYTES,
      maxOutputBytes: maxBytes,
      inputLimit: BODY_INPUT_LIMIT,
      onMemory: (bytes) => this.stream.destroyed || this.holdDecoder(UNZSTD_IDLE_BYTES + bytes),
    });
    return Readable.from(output).on('error', () => undefined);
  }

  private holdDecoder(decoderBytes: number): void {
    this.decoderBytes = decoderBytes;
    this.hold(this.keptBytes);
  }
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

  const body = new Body(ticket, 0, maxBytes);
  const source = body.stream;
  if (source === request) ticket.borrowSlab(declaredBytes);
  const isInSlab = ticket.slab !== undefined;
  let chunks: Collector | undefined = new Collector();
  let sizeBytes = 0;
  const fail = (error: unknown): void => {
    if (!chunks) return;
    chunks = undefined;
    body.close();
    onError(error);
  };
  source.on('data', (chunk: Buffer) => {
    try {
      if (!chunks) return;
      if ((sizeBytes += chunk.length) > maxBytes) throw tooLarge(maxBytes);
      body.hold(sizeBytes);
      if (!isInSlab) chunks.add(chunk);
      else if (ticket.slab) copyBytes(chunk, ticket.slab, sizeBytes - chunk.length);
    } catch (error) {
      fail(error);
    }
  });
  source.on('error', (error) => fail(broken(error)));
  source.on('end', () => {
    // A client that has hung up has lost its slab, and needs no answer.
    const bytes = chunks && (isInSlab ? ticket.slab?.subarray(0, sizeBytes) : chunks.take());
    chunks = undefined;
    if (source !== request) body.close();
    if (bytes) onBody(bytes);
  });
}

export function wholeBody(ticket: Ticket, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => readBody(ticket, maxBytes, resolve, reject));
}

/** A body of any length. The client's clock runs only while the next piece is awaited. */
export async function* streamBody(ticket: Ticket): AsyncGenerator<Uint8Array> {
  const body = new Body(ticket, ticket.bytes - REQUEST_OVERHEAD_BYTES, Infinity);
  try {
    ticket.waitOnClient();
    for await (const chunk of body.stream.iterator({ destroyOnReturn: false })) {
      ticket.stopWaiting();
      yield chunk as Buffer;
      ticket.waitOnClient();
    }
    ticket.stopWaiting();
  } catch (error) {
    throw broken(error);
  } finally {
    body.close();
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
