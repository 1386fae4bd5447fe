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
  let held: Uint8Array[] = [];
  let heldBytes = 0;
  let completeBytes = 0;
  const takeComplete = (): Buffer => {
    const joined = Buffer.concat(held, heldBytes);
    const block = joined.subarray(0, completeBytes);
    // A copy, so that the block's buffer can be handed to another thread.
    held = [Buffer.from(joined.subarray(completeBytes))];
    heldBytes -= completeBytes;
    completeBytes = 0;
    return block;
  };
  for await (const chunk of source) {
    const complete = options.completeBytes(chunk);
    if (complete > 0) completeBytes = heldBytes + complete;
    held.push(chunk);
    heldBytes += chunk.length;
    const isTooLong = heldBytes - completeBytes > options.maxRecordBytes;
    if (completeBytes >= (isTooLong ? 1 : options.minBytes)) yield takeComplete();
    if (isTooLong) throw options.tooLong();
  }
  completeBytes = heldBytes;
  if (heldBytes > 0) yield takeComplete();
}
