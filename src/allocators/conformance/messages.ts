/* What the checker and its threads say to each other. */
import type { AllocatorChoice } from '../options.js';
import type { Rule, Script } from './script.js';

export interface CheckOptions {
  readonly choice: AllocatorChoice;
  readonly seed: number;
  readonly isQuick: boolean;
}

export interface CheckData extends CheckOptions {
  /** A count that rises with each call, and the place of the call in its script. */
  readonly progress: Int32Array;
  /** Where two threads exchange blocks. Without it, the thread runs the scripts. */
  readonly exchange?: { readonly buffer: SharedArrayBuffer; readonly thread: number };
}

export const BEATS = 0;
export const CALL = 1;

export interface CheckFailure {
  /** Undefined if it could not be loaded. */
  readonly rule: Rule | undefined;
  readonly problem: string;
  readonly script?: Script;
}

/** A failure may be followed by the same one with a shorter script. */
export type CheckMessage =
  { readonly running: Script } | { readonly failure: CheckFailure } | 'done';
