import { Agent as HttpAgent, type IncomingMessage, request as httpRequest } from 'node:http';
import { Agent as HttpsAgent, request as httpsRequest } from 'node:https';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { isBytes } from '../wire/bytes.js';
import { InterndError, invalidResponse, messageOf } from '../wire/errors.js';
import { parsePositions, type TimelinePosition } from '../wire/timeline.js';
import {
  DELETED_HEADER,
  EPOCH_HEADER,
  EXPIRE_AFTER_HEADER,
  TIMELINE_HEADER,
} from '../wire/wire.js';
import {
  type ClientOptions,
  isServerUrl,
  isToken,
  socketPathOf,
  type TlsOptions,
} from './options.js';

const DEFAULT_TIMEOUT_MS = 30_000;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;
const DEFAULT_RETRIES = 6;
const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 5_000;

/** What a proxy answers when the server behind it is away. */
const GATEWAY_STATUSES = [502, 503, 504];

export interface Call {
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  readonly path: string;
  readonly query?: Record<string, string | number | undefined>;
  readonly type?: string;
  /** Asked for at each try. */
  readonly headers?: () => Record<string, string>;
  readonly body?: Uint8Array | string | AsyncIterable<Uint8Array>;
  /** For a call that nobody waits on: one try of this long, which does not keep the process alive. */
  readonly backgroundMs?: number;
  /** For a call that says nothing until it is done, however long that takes. */
  readonly waits?: boolean;
  /** How long the server has been asked to wait before it answers. That is not counted as silence. */
  readonly waitMs?: number;
  readonly signal?: AbortSignal;
}

/** What an answer is true of. */
export interface Stamp {
  readonly epoch: string | undefined;
  readonly deleted: number;
  readonly expireAfterSeconds: number | undefined;
  /** None from a server that has no timelines. */
  readonly positions: readonly TimelinePosition[];
}

export interface Reply extends Stamp {
  readonly body: Buffer;
}

function secondsIn(header: string | string[] | undefined): number | undefined {
  return typeof header === 'string' && /^\d+$/.test(header) ? Number(header) : undefined;
}

function errorOf({ statusCode: status = 0, headers }: IncomingMessage, body: Buffer): InterndError {
  try {
    const { code, message, index } = JSON.parse(body.toString()) as Partial<InterndError>;
    if (typeof code === 'string' && typeof message === 'string') {
      const retryAfter = code === 'RATE_LIMITED' ? secondsIn(headers['retry-after']) : undefined;
      return new InterndError(code, message, index, retryAfter);
    }
  } catch {
    // Not one of ours.
  }
  if (status === 413)
    return new InterndError('BODY_TOO_LARGE', 'A proxy refused the size of the body.');
  return GATEWAY_STATUSES.includes(status)
    ? new InterndError('CONNECTION_FAILED', `A proxy answered ${status}: the server may be down.`)
    : invalidResponse(`The answer has status ${status} and no error code.`);
}

export function stampOf({ headers }: IncomingMessage): Stamp {
  return {
    epoch: headers[EPOCH_HEADER] as string | undefined,
    deleted: Number(headers[DELETED_HEADER] ?? 0),
    expireAfterSeconds: secondsIn(headers[EXPIRE_AFTER_HEADER]),
    positions: parsePositions(String(headers[TIMELINE_HEADER] ?? '')) ?? [],
  };
}

/** Whether another try may soon succeed. A rate limit is left to the caller, since it can last a minute. */
export function isTransient(error: unknown): boolean {
  return (
    error instanceof InterndError &&
    (error.statusCode === 503 || error.code === 'CONNECTION_FAILED')
  );
}

export function backOffMs(failures: number): number {
  return Math.min(FIRST_BACKOFF_MS * 2 ** failures, MAX_BACKOFF_MS) * (0.5 + Math.random() / 2);
}

/** Resolves after the delay, or as soon as the signal is aborted. */
export async function pause(delayMs: number, signal?: AbortSignal): Promise<void> {
  if (delayMs > 0) await sleep(delayMs, undefined, { signal }).catch(() => undefined);
}

function agentFor(url: URL, { ca, cert, key }: TlsOptions): HttpAgent {
  if (url.protocol !== 'https:') {
    if ((ca ?? cert ?? key) === undefined) return new HttpAgent({ keepAlive: true });
    throw new TypeError('An authority or a certificate needs a URL that starts with https://.');
  }
  if ((cert === undefined) !== (key === undefined))
    throw new TypeError('A certificate and its key go together.');
  const [authority, ...own] = [ca, cert, key].map((pem) => {
    const text = pem === undefined ? undefined : Buffer.from(pem).toString();
    if (text?.includes('-----BEGIN') === false)
      throw new TypeError('ca, cert and key must hold PEM, and not be paths.');
    return text;
  });
  // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED can't turn the check off.
  return new HttpsAgent({
    keepAlive: true,
    rejectUnauthorized: true,
    ca: authority,
    cert: own[0],
    key: own[1],
  });
}

/** HTTP to one server, with timeouts and retries. Idle connections do not keep the process alive. */
export class Transport {
  private readonly base: URL;
  private readonly socketPath: string | undefined;
  /** For messages. */
  private readonly place: string;
  private readonly agent: HttpAgent;
  private readonly timeoutMs: number;
  private readonly retries: number;
  private readonly token: string | undefined;
  private closing = new AbortController();

  constructor(options: ClientOptions) {
    const text = String(options.url);
    if (!isServerUrl(text)) throw new TypeError('url must be a URL like http://127.0.0.1:7070.');
    if (options.token && !isToken(options.token)) {
      throw new TypeError('token must be printable ASCII. Check it for a line end.');
    }
    this.socketPath = socketPathOf(text);
    this.base = new URL(
      this.socketPath ? 'http://localhost' : text.endsWith('/') ? text : `${text}/`,
    );
    this.place = this.socketPath ? text : this.base.origin;
    this.agent = agentFor(this.base, options);
    this.token = options.token;
    this.timeoutMs = Math.min(options.timeoutMs ?? DEFAULT_TIMEOUT_MS, MAX_TIMEOUT_MS);
    this.retries = options.retries ?? DEFAULT_RETRIES;
  }

  /** Sends the call, again if need be, and reads the whole answer. */
  async fetch(call: Call): Promise<Reply> {
    for (let failures = 0; ; failures++) {
      try {
        return await this.fetchOnce(call);
      } catch (error) {
        if (call.backgroundMs !== undefined) throw error;
        await this.backOff(error, failures, call.signal);
      }
    }
  }

  async fetchOnce(call: Call): Promise<Reply> {
    const response = await this.open(call);
    return { ...stampOf(response), body: await this.readAll(response) };
  }

  /** Waits before the next try, or throws the error if there is to be none. */
  async backOff(error: unknown, failures: number, signal?: AbortSignal): Promise<void> {
    if (!isTransient(error) || failures >= this.retries) throw error;
    await pause(backOffMs(failures), signal);
    if (signal?.aborted) throw error;
  }

  /** One try. Resolves with a successful answer, whose body is still to be read. */
  async open(call: Call): Promise<IncomingMessage> {
    const response = await this.send(call);
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    throw errorOf(response, await this.readAll(response));
  }

  /** The clock stops while the consumer has a piece: its slowness is not the server's silence. */
  async *stream(response: IncomingMessage): AsyncGenerator<Buffer> {
    const setTimeoutMs = (ms: number): unknown => response.complete || response.setTimeout(ms);
    try {
      for await (const chunk of response) {
        setTimeoutMs(0);
        yield chunk as Buffer;
        setTimeoutMs(this.timeoutMs);
      }
    } catch (error) {
      throw this.lost(error);
    }
  }

  /** It is aborted by the next `close`. Later calls open new connections. */
  get closeSignal(): AbortSignal {
    return this.closing.signal;
  }

  close(): void {
    this.closing.abort();
    this.closing = new AbortController();
    this.agent.destroy();
  }

  private get isSecure(): boolean {
    return this.base.protocol === 'https:';
  }

  private send(call: Call): Promise<IncomingMessage> {
    const { method, path, query = {}, type, body, backgroundMs, waitMs = 0, signal } = call;
    const timeoutMs = call.waits
      ? MAX_TIMEOUT_MS
      : Math.min(this.timeoutMs + waitMs, MAX_TIMEOUT_MS);
    const url = new URL(path, this.base);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    const headers = call.headers?.() ?? {};
    if (type !== undefined) headers['content-type'] = type;

    if (this.token) headers.authorization = `Bearer ${this.token}`;

    return new Promise((resolve, reject) => {
      const options = {
        method,
        headers,
        agent: this.agent,
        socketPath: this.socketPath,
        timeout: backgroundMs ?? timeoutMs,
        signal,
      };
      const request = (this.isSecure ? httpsRequest : httpRequest)(url, options);
      if (backgroundMs !== undefined) request.on('socket', (socket) => socket.unref());
      let response: IncomingMessage | undefined;
      request.on('response', (arrived) => resolve((response = arrived)));
      request.on('error', (error) => reject(this.lost(error)));
      request.on('timeout', () => {
        const message = `${this.place} was silent for ${timeoutMs} ms.`;
        (response ?? request).destroy(new InterndError('TIMEOUT', message));
      });
      if (typeof body !== 'object' || isBytes(body)) {
        request.end(body);
        return;
      }
      const source = Readable.from(body, { objectMode: false });
      source.on('error', (error) => {
        reject(error);
        request.destroy();
      });
      request.on('response', () => source.unpipe(request).destroy());
      source.pipe(request);
    });
  }

  private readAll(response: IncomingMessage): Promise<Buffer> {
    return new Promise((resolve, reject) => {
      const chunks: Buffer[] = [];
      response.on('data', (chunk: Buffer) => chunks.push(chunk));
      response.on('end', () => resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)));
      response.on('error', (error) => reject(this.lost(error)));
    });
  }

  private lost(error: unknown): InterndError {
    if (error instanceof InterndError) return error;
    const remedy = /certificate|SSL|TLS/.test(messageOf(error))
      ? 'check the authority that is trusted (--ca), and the certificate that is shown (--cert)'
      : 'check that the server is running';
    const message = `The connection to ${this.place} failed (${messageOf(error).trim()}); ${remedy}.`;
    return new InterndError('CONNECTION_FAILED', message);
  }
}
