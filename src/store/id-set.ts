import { bufferOf } from '../wire/bytes.js';

/** A page has a bit for each of 8,192 ids, so ids that were skipped or have long expired take no room. */
const PAGE_BITS = 13;
const PAGE_BYTES = 2 ** PAGE_BITS / 8;

/** The pages that have any id, each by its number, in base64. */
export type SavedIdSet = readonly (readonly [number, string])[];

/** A set of ids, at one bit each. A `Set` holds no more than 2^24 numbers. */
export class IdSet {
  private readonly pages: (Uint8Array | undefined)[] = [];

  constructor(saved: SavedIdSet = []) {
    for (const [number, text] of saved)
      this.pages[number] = new Uint8Array(Buffer.from(text, 'base64'));
  }

  has(id: number): boolean {
    const page = this.pages[id >>> PAGE_BITS];
    return page !== undefined && (page[(id >>> 3) & (PAGE_BYTES - 1)] & (1 << (id & 7))) !== 0;
  }

  add(id: number): void {
    const page = (this.pages[id >>> PAGE_BITS] ??= new Uint8Array(PAGE_BYTES));
    page[(id >>> 3) & (PAGE_BYTES - 1)] |= 1 << (id & 7);
  }

  save(): SavedIdSet {
    return this.pages.flatMap((page, number) =>
      page ? [[number, bufferOf(page).toString('base64')] as const] : [],
    );
  }
}
