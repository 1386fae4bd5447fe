import { Collector } from './collector.js';

interface BlockOptions {
  /** How many leading bytes of a chunk end with a complete record. */
  readonly completeBytes: (bytes: Uint8Array) => number;
  /** A block is held back until it has this much, or the input ends. */
  readonly minBytes: number;
  readonly maxRecordBytes: number;
  readonly tooLong: () => Error;
}

/** Regroups a stream into blocks of whole records, in bounded memory. */
export async function* wholeRecords(
  source: AsyncIterable<Uint8Array>,
  options: BlockOptions,
): AsyncGenerator<Buffer> {
  const held = new Collector();
  let completeBytes = 0;
  const takeComplete = (): Buffer => {
    const joined = held.take();
    const block = joined.subarray(0, completeBytes);
    // A copy, so that the block's buffer can be handed to another thread.
    if (completeBytes < joined.length) held.add(Buffer.from(joined.subarray(completeBytes)));
    completeBytes = 0;
    return block;
  };
  for await (const chunk of source) {
    const complete = options.completeBytes(chunk);
    if (complete > 0) completeBytes = held.length + complete;
    held.add(chunk);
    const isTooLong = held.length - completeBytes > options.maxRecordBytes;
    if (completeBytes >= (isTooLong ? 1 : options.minBytes)) yield takeComplete();
    if (isTooLong) throw options.tooLong();
  }
  completeBytes = held.length;
  if (held.length > 0) yield takeComplete();
}

/** Reads until the start of a stream `isEnough`, or it ends. `all` is the stream, start included. */
export async function peek(
  source: AsyncIterable<Uint8Array>,
  isEnough: (head: Buffer) => boolean,
): Promise<{ head: Buffer; all: AsyncGenerator<Uint8Array> }> {
  const rest = (async function* pieces(): AsyncGenerator<Uint8Array> {
    yield* source;
  })();
  let head: Buffer = Buffer.alloc(0);
  for (let step; !(step = await rest.next()).done;) {
    head = Buffer.concat([head, step.value]);
    if (head.length > 0 && isEnough(head)) break;
  }
  async function* all(): AsyncGenerator<Uint8Array> {
    try {
      if (head.length > 0) yield head;
      yield* rest;
    } finally {
      await rest.return(undefined);
    }
  }
  return { head, all: all() };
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
