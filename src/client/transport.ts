import { Agent as HttpAgent, type IncomingMessage, request as httpRequest } from 'node:http';
import { Agent as HttpsAgent, request as httpsRequest } from 'node:https';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { isBytes } from '../wire/bytes.js';
import { InterndError, invalidResponse, messageOf } from '../wire/errors.js';
import { parsePositions, type TimelinePosition } from '../wire/timeline.js';
import { DELETED_HEADER, EPOCH_HEADER, TIMELINE_HEADER } from '../wire/wire.js';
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
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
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
}

/** What an answer is true of. */
export interface Stamp {
  readonly epoch: string | undefined;
  readonly deleted: number;
  /** None from a server that has no timelines. */
  readonly positions: readonly TimelinePosition[];
}

export interface Reply extends Stamp {
  readonly body: Buffer;
}

function errorOf(status: number, body: Buffer): InterndError {
  try {
    const { code, message, index } = JSON.parse(body.toString()) as Partial<InterndError>;
    if (typeof code === 'string' && typeof message === 'string') {
      return new InterndError(code, message, index);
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
    positions: parsePositions(String(headers[TIMELINE_HEADER] ?? '')) ?? [],
  };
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
        await this.backOff(error, failures);
      }
    }
  }

  async fetchOnce(call: Call): Promise<Reply> {
    const response = await this.open(call);
    return { ...stampOf(response), body: await this.readAll(response) };
  }

  /** Waits before the next try, or throws the error if there is to be none. */
  async backOff(error: unknown, failures: number): Promise<void> {
    const isPassing =
      error instanceof InterndError &&
      (error.statusCode === 503 || error.code === 'CONNECTION_FAILED');
    if (!isPassing || failures >= this.retries) throw error;
    await sleep(
      Math.min(FIRST_BACKOFF_MS * 2 ** failures, MAX_BACKOFF_MS) * (0.5 + Math.random() / 2),
    );
  }

  /** One try. Resolves with a successful answer, whose body is still to be read. */
  async open(call: Call): Promise<IncomingMessage> {
    const response = await this.send(call);
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    throw errorOf(status, await this.readAll(response));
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

  close(): void {
    this.agent.destroy();
  }

  private get isSecure(): boolean {
    return this.base.protocol === 'https:';
  }

  private send(call: Call): Promise<IncomingMessage> {
    const { method, path, query = {}, type, body, backgroundMs } = call;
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
        timeout: backgroundMs ?? (call.waits ? MAX_TIMEOUT_MS : this.timeoutMs),
      };
      const request = (this.isSecure ? httpsRequest : httpRequest)(url, options);
      if (backgroundMs !== undefined) request.on('socket', (socket) => socket.unref());
      let response: IncomingMessage | undefined;
      request.on('response', (arrived) => resolve((response = arrived)));
      request.on('error', (error) => reject(this.lost(error)));
      request.on('timeout', () => {
        const message = `${this.place} was silent for ${this.timeoutMs} ms.`;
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
