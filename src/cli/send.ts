/* Whole blocks of a file, sent as they are, with no object made for each string. */
import type { Session } from '../client/interner/session.js';
import { completeLinesBytes, countLineEnds } from '../wire/text/line-ends.js';
import { atIndex, InterndError, isCode } from '../wire/errors.js';
import { WORD_BYTES } from '../wire/frames.js';
import { MISSING, type Operation } from '../wire/wire.js';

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

/** The store's message, with remedies that the user of a command has. */
function messageFor({ message, retryAfterSeconds }: InterndError): string {
  return message
    .replace(/^Line \d+: /, '')
    .replace('Send smaller batches,', 'Give it less input at a time, or')
    .replace('Try again later,', `Try again in ${retryAfterSeconds} s, or raise the limit,`)
    .replace(/, or intern with \?onQuota.*/, ' with internd namespaces set.');
}

/** Halves what is too large for the store. An error's index counts from the body's start, and its message names no line. */
export async function send(
  session: Session,
  operation: Operation,
  format: 'lines' | 'frames',
  body: Buffer,
): Promise<Buffer> {
  try {
    return (await session.batch(operation, format, body)).body;
  } catch (error) {
    const isTooLarge = isCode(error, 'BODY_TOO_LARGE') || isCode(error, 'BATCH_TOO_LARGE');
    const cut = format === 'lines' ? cutLines : operation === 'resolve' ? cutIds : cutStrings;
    const { at, count } = isTooLarge ? cut(body) : { at: 0, count: 0 };
    if (at === 0) {
      if (!(error instanceof InterndError)) throw error;
      throw new InterndError(error.code, messageFor(error), error.index, error.retryAfterSeconds);
    }
    const first = await send(session, operation, format, body.subarray(0, at));
    const second = await send(session, operation, format, body.subarray(at)).catch(
      (later: unknown) => {
        throw atIndex(later, (index) => count + index);
      },
    );
    return Buffer.concat([first, second]);
  }
}
