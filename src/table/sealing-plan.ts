import { MIB } from '../allocators/primitives/heap.js';

/** The thresholds of sealing. Tests make them small. */
export interface SealingPlan {
  /** A page has 24 ids, times two to this power. It is at most 8. */
  readonly pageShift: number;
  /** How much text a symbol table is trained on. */
  readonly sampleBytes: number;
  /** How much raw text a writer leaves to the background. */
  readonly maxRawBytes: number;
}

export const USUAL_SEALING: SealingPlan = {
  pageShift: 8,
  sampleBytes: MIB / 4,
  maxRawBytes: 8 * MIB,
};
