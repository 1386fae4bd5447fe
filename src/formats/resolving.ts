/* Resolving ids in bounded memory: a few bytes of ids may stand for gigabytes of strings. */
import { MIB, WORD_BYTES } from '../allocators/primitives/heap.js';
import { atIndex, isCode } from '../wire/errors.js';
import { MISSING } from '../wire/wire.js';

/** Requests are sized for answers of about this much, and a larger answer is handed out in parts. */
const PIECE_BYTES = 4 * MIB;

const FIRST_REQUEST_IDS = 256;
const MAX_GROWTH = 8;

/** The strings of `count` ids, in the binary format. */
export interface Strings {
  readonly count: number;
  readonly answer: Buffer;
}

function* partsOf({ count, answer }: Strings): Generator<Strings> {
  let start = 0;
  let countLeft = count;
  while (answer.length - start > 2 * PIECE_BYTES) {
    let end = start;
    let taken = 0;
    for (; end - start < PIECE_BYTES; taken++) {
      const length = answer.readUInt32LE(end);
      end += WORD_BYTES + (length === MISSING ? 0 : length);
    }
    yield { count: taken, answer: answer.subarray(start, end) };
    start = end;
    countLeft -= taken;
  }
  if (countLeft > 0) yield { count: countLeft, answer: answer.subarray(start) };
}

/** Resolves the ids of one namespace, and sizes each request by the strings of the last. */
export class Resolver {
  private requestIds = FIRST_REQUEST_IDS;
  /** Lowered when the store refuses a request as too large, and raised again slowly. */
  private maxRequestIds = Infinity;

  /** `ask` sends one request, in the binary format. */
  constructor(private readonly ask: (ids: Buffer) => Promise<Buffer>) {}

  /** The strings of the ids, in order. An error's index counts from the first id. */
  async *resolve(ids: Buffer): AsyncGenerator<Strings> {
    const total = ids.length / WORD_BYTES;
    for (let done = 0; done < total;) {
      const count = Math.min(this.requestIds, total - done);
      let answer: Buffer;
      try {
        answer = await this.ask(ids.subarray(done * WORD_BYTES, (done + count) * WORD_BYTES));
      } catch (error) {
        const isTooLarge = isCode(error, 'BATCH_TOO_LARGE') || isCode(error, 'BODY_TOO_LARGE');
        if (!isTooLarge || count === 1) throw atIndex(error, (index) => done + index);
        this.requestIds = this.maxRequestIds = Math.ceil(count / 4);
        continue;
      }
      const fitting = Math.ceil((count * PIECE_BYTES) / answer.length);
      this.maxRequestIds = Math.ceil(this.maxRequestIds * 1.1);
      this.requestIds = Math.min(fitting, this.requestIds * MAX_GROWTH, this.maxRequestIds);
      done += count;
      yield* partsOf({ count, answer });
    }
  }
}
