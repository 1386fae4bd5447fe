/** Longer strings are not kept, so that a bound on entries is one on memory. */
export const MAX_CACHED_LENGTH = 256;

/** A slice of a string keeps all of its parent alive. Joining, and then slicing, makes a copy. */
export function detached(text: string): string {
  return ` ${text}`.slice(1);
}

/**
 * A bounded map that keeps what was used lately. Entries go into a young generation; when that is
 * full it becomes the old one, whose entries are lost unless they are used again.
 */
export class Cache<Key, Item> {
  private young = new Map<Key, Item>();
  private old = new Map<Key, Item>();
  private readonly generationSize: number;

  /** `own` gives the form of a caller's key that is kept. */
  constructor(
    size: number,
    private readonly own: (key: Key) => Key,
  ) {
    this.generationSize = Math.floor(size / 2);
  }

  get(key: Key): Item | undefined {
    if (this.generationSize === 0) return undefined;
    const young = this.young.get(key);
    if (young !== undefined) return young;
    const old = this.old.get(key);
    if (old !== undefined) this.set(key, old);
    return old;
  }

  /** Returns the key as it is kept. */
  set(key: Key, item: Item): Key {
    if (this.generationSize === 0) return key;
    if (this.young.size >= this.generationSize)
      [this.old, this.young] = [this.young, new Map<Key, Item>()];
    const kept = this.own(key);
    this.young.set(kept, item);
    return kept;
  }

  clear(): void {
    this.young.clear();
    this.old.clear();
  }
}
