import { socketPathOf, type TlsOptions } from '../../src/client/options.js';
import { Transport } from '../../src/client/transport.js';
import { MEDIA_TYPES } from '../../src/wire/wire.js';
import { indexes } from '../lists.js';
import autocannon from 'autocannon';

const TIMEOUT_SECONDS = 60;
/** autocannon notices that it has finished only when it samples. */
const SAMPLE_MS = 10;

/** Once it is aborted, no driver starts another call. */
export const INTERRUPTION = new AbortController();

export interface Target extends TlsOptions {
  readonly url: string;
  readonly token?: string;
}

export interface Call {
  readonly method: 'POST' | 'PUT' | 'DELETE';
  readonly path: string;
  readonly body?: Buffer;
  /** Calls that have the same one must be made one after another. Dealing them in turn sees to that. */
  readonly order?: number;
}

export interface Driven {
  readonly seconds: number;
  /** Both in the order of the calls. */
  readonly latenciesMs: number[];
  readonly answers: string[];
  /** Who could not keep up with a fixed rate. */
  readonly behind?: 'generator' | 'server';
}

/** autocannon never checks a certificate, so TLS goes through our own client. */
async function driveSecurely(
  target: Target,
  calls: readonly Call[],
  connections: number,
): Promise<Driven> {
  const transport = new Transport({ ...target, retries: 0, timeoutMs: TIMEOUT_SECONDS * 1000 });
  const answers: string[] = [];
  const latenciesMs = new Array<number>(calls.length);
  const startMs = performance.now();
  const connection = async (first: number): Promise<void> => {
    for (let index = first; index < calls.length; index += connections) {
      INTERRUPTION.signal.throwIfAborted();
      const { method, path, body } = calls[index];
      const sentMs = performance.now();
      const reply = await transport.fetch({
        method,
        path: path.slice(1),
        body,
        type: body && MEDIA_TYPES.json,
      });
      answers[index] = reply.body.toString();
      latenciesMs[index] = performance.now() - sentMs;
    }
  };
  await Promise.all(indexes(connections).map(connection)).finally(() => transport.close());
  return { seconds: (performance.now() - startMs) / 1000, latenciesMs, answers };
}

/**
 * Closed-loop: deals the calls out to the connections in turn, and each sends its next only once it
 * has an answer. All are built before the clock starts.
 */
export function drive(target: Target, calls: readonly Call[], most: number): Promise<Driven> {
  const connections = Math.min(most, calls.length);
  if (/^https:/i.test(target.url)) return driveSecurely(target, calls, connections);
  const socketPath = socketPathOf(target.url);
  const url = socketPath === undefined ? target.url : 'http://localhost';
  const base = new URL(url).pathname.replace(/\/$/, '');
  const answers: string[] = [];
  const latenciesMs = new Array<number>(calls.length);
  let startMs = 0;
  let endMs = 0;
  let dealt = 0;
  let answered = 0;
  const nextCalls = new Map<autocannon.Client, number>();

  return new Promise((resolve, reject) => {
    const fail = (problem: string): void => {
      instance.stop();
      reject(new Error(problem));
    };
    const requests = calls.map(({ method, path, body }, index) => ({
      method,
      path: base + path,
      body,
      headers: body && { 'content-type': 'application/json' },
      onResponse: (status: number, answer: string): void => {
        answers[index] = answer;
        if (INTERRUPTION.signal.aborted) fail('The run was interrupted.');
        else if (status >= 300) fail(`The server answered ${status}: ${answer}`);
      },
    }));
    const options = {
      url,
      socketPath,
      headers: target.token === undefined ? {} : { authorization: `Bearer ${target.token}` },
      connections,
      amount: calls.length,
      timeout: TIMEOUT_SECONDS,
      sampleInt: SAMPLE_MS,
      setupClient: (client: autocannon.Client): void => {
        const own = dealt++;
        nextCalls.set(client, own);
        client.setRequests(requests.filter((_, index) => index % connections === own));
      },
    };
    const instance = autocannon(options, (error: unknown) => {
      if (error instanceof Error) reject(error);
      else if (answered < calls.length) fail('The server closed a connection.');
      else resolve({ seconds: (endMs - startMs) / 1000, latenciesMs, answers });
    });
    instance.on('start', () => (startMs = performance.now()));
    instance.on('reqError', (error: Error) => fail(`A request failed (${error.message}).`));
    instance.on('response', (client, _status, _bytes, tookMs) => {
      endMs = performance.now();
      // A connection's first request is timed from before the other connections were set up.
      const index = nextCalls.get(client) ?? 0;
      latenciesMs[index] = Math.min(tookMs, endMs - startMs);
      nextCalls.set(client, index + connections);
      answered++;
    });
  });
}
