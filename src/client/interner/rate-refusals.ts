import { atIndex, type InterndError } from '../../wire/errors.js';

/**
 * The calls of one batch that a rate limit has refused. A limit may refuse thousands of callers at
 * once, and halving their batch would take two requests for each. But once a call has been refused
 * by itself, another with as many new strings would get the same answer, and need not be sent.
 */
export class RateRefusals<In> {
  /** By the number of new strings in the call. */
  private readonly errors = new Map<number, InterndError>();

  get isEmpty(): boolean {
    return this.errors.size === 0;
  }

  add(items: readonly In[], areStored: readonly boolean[], error: InterndError): void {
    const count = countNew(items, areStored);
    if (count > 0) this.errors.set(count, error);
  }

  /** The error that the call would get, if that is known. It points at the first new string. */
  errorFor(items: readonly In[], areStored: readonly boolean[]): unknown {
    return atIndex(this.errors.get(countNew(items, areStored)), () => areStored.indexOf(false));
  }
}

/** 0 if it is not known: only text can be told apart cheaply. */
function countNew<In>(items: readonly In[], areStored: readonly boolean[]): number {
  const unknown = items.filter((_, index) => !areStored[index]);
  const isCountable = unknown.length === 1 || unknown.every((item) => typeof item === 'string');
  return isCountable ? new Set(unknown).size : 0;
}
