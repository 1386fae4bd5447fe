import type { Disk, File } from '../../system/system.js';

/** Far under the usual limit of 1,024 descriptors, which connections need too. */
const MAX_IDLE_FILES = 64;
const MAX_BUSY_FILES = 64;

/** Keeps the files that were used last open, so that a store may have more than a process can open. */
export class OpenFiles {
  /** By owner, the longest idle first. An owner has one use at a time. */
  private readonly idle = new Map<object, File>();
  private readonly waiting: (() => void)[] = [];
  private busy = 0;

  constructor(
    private readonly disk: Disk,
    private readonly flags: 'r' | 'r+',
  ) {}

  /** A write and its sync belong in one use: an error may be reported only to the same descriptor. */
  async use<T>(owner: object, path: string, work: (file: File) => Promise<T>): Promise<T> {
    if (this.busy < MAX_BUSY_FILES) this.busy++;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    let file = this.idle.get(owner);
    this.idle.delete(owner);
    try {
      return await work((file ??= await this.disk.open(path, this.flags)));
    } finally {
      if (file) this.idle.set(owner, file);
      const next = this.waiting.shift();
      if (next) next();
      else this.busy--;
      if (this.idle.size > MAX_IDLE_FILES)
        await this.close(this.idle.keys().next().value as object);
    }
  }

  /** All that matters has been synced, so an error here says nothing. */
  async close(owner: object): Promise<void> {
    const file = this.idle.get(owner);
    this.idle.delete(owner);
    await file?.close().catch(() => undefined);
  }
}
