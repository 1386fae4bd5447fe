/**
 * The latest deleted ids of a namespace, in the log's order.
 *
 * Deleted ids are numbered from 0 as they are deleted, and skipped ones do not count. That numbering
 * is the same on every node and after every compaction, so a cursor can name a place in it. The order
 * itself is lost when a compaction turns deletions into holes, and then only the count is known.
 */
export class RecentDeletions {
  /** How many ids have ever been deleted. */
  count = 0;
  /** A sum over all the deleted ids, which tells one set of them from another. Undefined until it is taken again. */
  checksum: number | undefined = 0;
  /** How often the order has been lost. */
  losses = 0;
  private ids = new Uint32Array();
  private length = 0;

  /** It keeps at least `minKept` ids. */
  constructor(private readonly minKept: number) {}

  /** Takes in the count after an entry, and the entry's ids if it is a deletion. */
  note(count: number, ids?: Uint32Array): void {
    const added = count - this.count;
    this.count = count;
    if (added === 0 && !ids) return;
    // Holes, or a deletion whose ids came earlier as holes, and so were counted out of their turn.
    if (added !== ids?.length) {
      [this.length, this.checksum] = [0, undefined];
      this.losses++;
      return;
    }
    if (this.checksum !== undefined) this.checksum = withIds(this.checksum, ids);
    if (this.length + added > this.ids.length) this.makeRoom(added);
    this.ids.set(ids, this.length);
    this.length += added;
  }

  /** The ids from the one with that number on, or undefined if they are not all remembered. */
  from(number: number): Uint32Array | undefined {
    const start = this.length - (this.count - number);
    return start < 0 ? undefined : this.ids.subarray(start, this.length);
  }

  private makeRoom(added: number): void {
    const kept = this.ids.subarray(Math.max(0, this.length - this.minKept), this.length);
    this.ids = new Uint32Array(kept.length + Math.max(added, kept.length / 2));
    this.ids.set(kept);
    this.length = kept.length;
  }
}

/** Adds ids to a checksum, or with a sign of -1 takes them out. Their order makes no difference. */
export function withIds(checksum: number, ids: Iterable<number>, sign = 1): number {
  for (const id of ids) {
    const mixed = Math.imul(id + 1, 0x9e3779b1);
    checksum = (checksum + sign * Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b)) >>> 0;
  }
  return checksum;
}
