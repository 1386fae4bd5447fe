/** Holds one namespace's answers to the promise: a key keeps its id, and no id is shared or skipped. */
export class IdCheck {
  /** For each key, by its number, its id + 1. */
  private readonly ids: Uint32Array;
  private readonly isTaken: Uint8Array;
  private distinct = 0;

  constructor(keyCount: number) {
    this.ids = new Uint32Array(keyCount);
    this.isTaken = new Uint8Array(keyCount);
  }

  see(keys: readonly number[], ids: readonly (number | null)[]): void {
    if (ids.length !== keys.length) {
      throw new Error(`${keys.length} strings got ${ids.length} ids.`);
    }
    keys.forEach((key, index) => {
      const id = ids[index];
      if (id !== null && this.ids[key] === id + 1) return;
      if (id === null || this.ids[key] !== 0 || this.isTaken[id] !== 0) {
        throw new Error(`A string got the id ${id}, which contradicts an earlier answer.`);
      }
      this.ids[key] = id + 1;
      this.isTaken[id] = 1;
      this.distinct++;
    });
  }

  checkDense(): void {
    const gap = this.isTaken.subarray(0, this.distinct).indexOf(0);
    if (gap >= 0) throw new Error(`The ids have a gap at ${gap}.`);
  }
}
