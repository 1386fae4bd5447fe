/* Whole blocks of a file, sent as they are, with no object made for each string. */
import { Session } from '../client/session.js';
import { Transport, type TransportOptions } from '../client/transport.js';
import { atIndex } from '../interner/batcher.js';
import type { Operation } from '../jobs/jobs.js';
import { completeLinesBytes, countLineEnds } from '../text/line-ends.js';
import { InterndError, isCode } from '../wire/errors.js';
import { MEDIA_TYPES, MISSING } from '../wire/wire.js';

const WORD_BYTES = 4;

/** Where a body can be cut near its middle, and how many elements come before that. */
type Cut = (body: Buffer) => { at: number; count: number };

const cutLines: Cut = (body) => {
  const before = completeLinesBytes(body.subarray(0, (body.length >> 1) + 1));
  const at = before || completeLinesBytes(body.subarray(0, -1));
  return { at, count: countLineEnds(body.subarray(0, at)) };
};

const cutStrings: Cut = (body) => {
  let count = 0;
  for (let at = 0, next; ; at = next, count++) {
    const length = body.readUInt32LE(at);
    next = at + WORD_BYTES + (length === MISSING ? 0 : length);
    if (at >= body.length / 2 || next === body.length) return { at, count };
  }
};

const cutIds: Cut = (body) => {
  const count = Math.floor(body.length / WORD_BYTES / 2);
  return { at: count * WORD_BYTES, count };
};

/** Holds to one epoch of one namespace, and halves what is too large for the server. */
export class Sender {
  private readonly session: Session;

  constructor(options: TransportOptions) {
    this.session = new Session(new Transport(options), options.namespace, 0);
  }

  /** An error's index counts from the body's start, and its message names no line. */
  async send(operation: Operation, format: 'lines' | 'frames', body: Buffer): Promise<Buffer> {
    const type = format === 'lines' ? `${MEDIA_TYPES.lines}; charset=utf-8` : MEDIA_TYPES.frames;
    try {
      return (await this.session.post(operation, body, { type })).body;
    } catch (error) {
      const isTooLarge = isCode(error, 'BODY_TOO_LARGE') || isCode(error, 'BATCH_TOO_LARGE');
      const cut = format === 'lines' ? cutLines : operation === 'resolve' ? cutIds : cutStrings;
      const { at, count } = isTooLarge ? cut(body) : { at: 0, count: 0 };
      if (at === 0) {
        if (!(error instanceof InterndError)) throw error;
        const message = error.message
          .replace(/^Line \d+: /, '')
          .replace(/, or intern with \?onQuota.*/, ' with internd namespaces set.');
        throw new InterndError(error.code, message, error.index);
      }
      const first = await this.send(operation, format, body.subarray(0, at));
      const second = await this.send(operation, format, body.subarray(at)).catch(
        (later: unknown) => {
          throw atIndex(later, (index) => count + index);
        },
      );
      return Buffer.concat([first, second]);
    }
  }
}

/** Gets each item while the caller works on the one before. A failure waits for its turn. */
export async function* readAhead<T>(source: AsyncIterator<T>): AsyncGenerator<T> {
  for (let next = source.next(); ;) {
    const step = await next;
    if (step.done) return;
    (next = source.next()).catch(() => undefined);
    yield step.value;
  }
}
