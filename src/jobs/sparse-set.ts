/** What a set holds. `place` is the set's own: where the item is, or -1. */
export interface Placed {
  place: number;
}

/**
 * A set, in no order, for what comes and goes with every request. A long-lived `Set` or `Map` leaves
 * its outgrown tables in V8's old generation, where they keep the items that they once held alive.
 */
export class SparseSet<T extends Placed> {
  private readonly held: T[] = [];

  get items(): readonly T[] {
    return this.held;
  }

  add(item: T): void {
    item.place = this.held.push(item) - 1;
  }

  delete(item: T): void {
    const last = item.place < 0 ? undefined : this.held.pop();
    if (last && last !== item) this.held[(last.place = item.place)] = last;
    item.place = -1;
  }
}
