import autocannon from 'autocannon';

const TIMEOUT_SECONDS = 60;
/** autocannon notices that it has finished only when it samples. */
const SAMPLE_MS = 10;

export interface Target {
  readonly url: string;
  readonly token?: string;
}

export interface Call {
  readonly method: 'POST' | 'PUT' | 'DELETE';
  readonly path: string;
  readonly body?: Buffer;
}

export interface Driven {
  readonly seconds: number;
  /** Closed-loop: a connection sends its next request only once it has an answer. */
  readonly latenciesMs: number[];
  /** In the order of the calls. */
  readonly answers: string[];
}

/** Deals the calls out to the connections in turn. All are built before the clock starts. */
export function drive(target: Target, calls: readonly Call[], most: number): Promise<Driven> {
  const connections = Math.min(most, calls.length);
  const base = new URL(target.url).pathname.replace(/\/$/, '');
  const answers: string[] = [];
  const latenciesMs: number[] = [];
  let startMs = 0;
  let endMs = 0;
  let dealt = 0;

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
        if (status >= 300) fail(`The server answered ${status}: ${answer}`);
      },
    }));
    const options = {
      url: target.url,
      headers: target.token === undefined ? {} : { authorization: `Bearer ${target.token}` },
      connections,
      amount: calls.length,
      timeout: TIMEOUT_SECONDS,
      sampleInt: SAMPLE_MS,
      setupClient: (client: autocannon.Client): void => {
        const own = dealt++;
        client.setRequests(requests.filter((_, index) => index % connections === own));
      },
    };
    const instance = autocannon(options, (error: unknown) => {
      if (error instanceof Error) reject(error);
      else if (latenciesMs.length < calls.length) fail('The server closed a connection.');
      else resolve({ seconds: (endMs - startMs) / 1000, latenciesMs, answers });
    });
    instance.on('start', () => (startMs = performance.now()));
    instance.on('reqError', (error: Error) => fail(`A request failed (${error.message}).`));
    instance.on('response', (_client, _status, _bytes, tookMs) => {
      endMs = performance.now();
      // A connection's first request is timed from before the other connections were set up.
      latenciesMs.push(Math.min(tookMs, endMs - startMs));
    });
  });
}
