/* Bounds on the work that compressed input can cause, which gzip and zstd share. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { InterndError } from '../errors.js';

const MIB = 2 ** 20;

/** How much input is allowed for the output that it has given: a fixed part, and a multiple. */
export interface InputLimit {
  readonly freeBytes: number;
  readonly perOutputByte: number;
}

/** A file may be a log that has a gzip member or a zstd frame for each line, however short. */
export const FILE_INPUT_LIMIT: InputLimit = { freeBytes: 64 * MIB, perOutputByte: 4096 };
export const BODY_INPUT_LIMIT: InputLimit = { freeBytes: 4 * MIB, perOutputByte: 8 };

/** Refuses input that inflates to nothing, or nearly: padding, and empty blocks, frames or members. */
export class InputMeter {
  inputBytes = 0;
  outputBytes = 0;

  constructor(private readonly limit: InputLimit) {}

  /** `pendingBytes` is output that the decoder may still be holding back. */
  check(pendingBytes = 0): void {
    const { freeBytes, perOutputByte } = this.limit;
    if (this.inputBytes <= freeBytes + perOutputByte * (this.outputBytes + pendingBytes)) return;
    throw new InterndError(
      'INVALID_ENCODING',
      `The compressed data is mostly padding, or parts that hold next to nothing, and is over the limit of ${freeBytes / MIB} MiB for those. Decompress it, and compress it again in one piece.`,
    );
  }
}

const TIME_SLICE_MS = 5;
let sliceStartMs: number | undefined;

/** Lets the event loop turn, once the decoders of this thread have together had their time slice. */
export function yieldIfDue(): Promise<void> | undefined {
  if (sliceStartMs !== undefined)
    return performance.now() - sliceStartMs > TIME_SLICE_MS ? nextTurn() : undefined;
  sliceStartMs = performance.now();
  void nextTurn().then(() => (sliceStartMs = undefined));
  return undefined;
}
