const PAGE_SHIFT = 13;
const PAGE_IDS = 1 << PAGE_SHIFT;

/** A set of ids, as a bitmap in pages. A `Set` holds no more than 2^24 numbers. */
export class IdSet {
  private readonly pages = new Map<number, Uint8Array>();

  add(id: number): void {
    const page = this.pages.get(id >>> PAGE_SHIFT) ?? new Uint8Array(PAGE_IDS / 8);
    this.pages.set(id >>> PAGE_SHIFT, page);
    page[(id % PAGE_IDS) >> 3] |= 1 << (id & 7);
  }

  has(id: number): boolean {
    const byte = this.pages.get(id >>> PAGE_SHIFT)?.[(id % PAGE_IDS) >> 3] ?? 0;
    return (byte & (1 << (id & 7))) !== 0;
  }
}
