import { InterndError } from './errors.js';

export interface Limits {
  readonly maxStringBytes: number;
  readonly maxBatch: number;
  readonly allowEmpty: boolean;
}

/** For what was already accepted once: a log may hold more than today's limits allow. */
export const NO_LIMITS: Limits = { maxStringBytes: 2 ** 30, maxBatch: 2 ** 30, allowEmpty: true };

export function stringTooLong(limits: Limits, index: number): InterndError {
  return new InterndError(
    'STRING_TOO_LONG',
    `The string is over the limit of ${limits.maxStringBytes} bytes. Shorten it, or raise --max-string-bytes.`,
    index,
  );
}

export function emptyString(index: number): InterndError {
  return new InterndError(
    'EMPTY_STRING',
    'The string is empty. Send a missing cell in its place, or run the server with --allow-empty.',
    index,
  );
}

export function batchTooLarge(limits: Limits): InterndError {
  return new InterndError(
    'BATCH_TOO_LARGE',
    `The batch has more than ${limits.maxBatch} elements. Split it, or raise --max-batch.`,
  );
}

/** Restates an error about an element, for input that has an element on each line. */
export function onLine(error: unknown, firstLine = 1): unknown {
  if (!(error instanceof InterndError) || error.index === undefined) return error;
  const line = firstLine + error.index;
  const message = `Line ${line}: ${error.message}`;
  return new InterndError(error.code, message, line - 1, error.retryAfterSeconds);
}
