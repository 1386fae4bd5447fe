import { copyBytes } from '../wire/bytes.js';
import { NONE } from './wasm/contract.js';
import { type Pointer, type SegmentPointer, unsigned } from './wasm/exports.js';
import { type Kernel, RUN_KEYS } from './wasm/kernel.js';
import type { HeapContext } from './context.js';
import type { SealingPlan } from './sealing-plan.js';

/** What a quota has left. */
export interface Room {
  readonly strings: number;
  readonly bytes: number;
}

export interface SearchQuery {
  /** Where to start: the prefix, or a string that has it. */
  readonly bound: Uint8Array;
  readonly prefixBytes: number;
  readonly leavesBoundOut: boolean;
  readonly limit: number;
}

export interface StoredString {
  readonly bytes: Buffer;
  readonly isLive: boolean;
}

export interface ImageRequest {
  /** Empty for the first block. */
  readonly path: Uint8Array;
  /** The image has the ids below this, which are durable. It is the same for every block. */
  readonly endId: number;
  readonly minBytes: number;
}

export interface ImageBlock<Stored> {
  readonly stored: Stored;
  /** Empty after the last block. */
  readonly path: Uint8Array;
}

/** What an operation does with its keys' bytes. */
type TextUse = 'ignores' | 'reads' | 'writes';

type Operation<T> = (kernel: Kernel, first: number, end: number) => T;

/**
 * One thread's handle on the part of a table that is in one heap. Runs of keys are those of the
 * home heap's kernel. A segment in another heap gets a copy of them, and the results are copied back.
 */
export class Segment {
  private readonly kernel: Kernel;

  constructor(
    private readonly home: Kernel,
    readonly place: HeapContext,
    readonly pointer: SegmentPointer,
  ) {
    this.kernel = place.kernel;
  }

  static init(home: Kernel, place: HeapContext, firstId: number, plan: SealingPlan): Segment {
    const pointer = place.kernel.call.newSegment(firstId, plan.pageShift, plan.sampleBytes);
    const segment = new Segment(home, place, pointer);
    segment.account(1);
    return segment;
  }

  /** Gives up its claims first, so that a block which the kernel then misses shows as a leak. */
  deinit(): void {
    this.account(-1);
    this.kernel.call.freeSegment(this.pointer);
  }

  get firstId(): number {
    return unsigned(this.kernel.call.firstIdOf(this.pointer));
  }

  get ownedBytes(): number {
    return unsigned(this.kernel.call.ownedBytesOf(this.pointer));
  }

  get garbageBytes(): number {
    return this.kernel.call.garbageBytesOf(this.pointer);
  }

  get endId(): number {
    return unsigned(this.kernel.call.endIdOf(this.pointer));
  }

  get strings(): number {
    return unsigned(this.kernel.call.stringsOf(this.pointer));
  }

  get stringBytes(): number {
    return this.kernel.call.stringBytesOf(this.pointer);
  }

  /** The size of the text that is not sealed. */
  get rawBytes(): number {
    return this.kernel.call.rawBytesOf(this.pointer);
  }

  /** Whether its leaves can hold the ids of one more run of keys. */
  get hasIdsLeft(): boolean {
    return this.kernel.call.idRoomOf(this.pointer) >= RUN_KEYS;
  }

  find(first: number, end: number, visibleIds: number): number {
    return this.visit(first, end, 'reads', ({ call, keys }, from, to) =>
      call.findKeys(this.pointer, keys.pointer, from, to, visibleIds),
    );
  }

  insert(
    how: 'internKeys' | 'appendKeys',
    first: number,
    end: number,
    idLimit: number,
    room: Room,
  ): void {
    this.accounting(() =>
      this.visit(first, end, 'reads', ({ call, keys }, from, to) => {
        call.allow(idLimit, room.strings, room.bytes);
        call[how](this.pointer, keys.pointer, from, to);
      }),
    );
  }

  retire(first: number, end: number): void {
    this.visit(first, end, 'ignores', ({ call, keys }, from, to) =>
      call.retireIds(this.pointer, keys.pointer, from, to),
    );
  }

  skipTo(endId: number): void {
    this.kernel.call.skipIds(this.pointer, endId);
  }

  nextLiveId(firstId: number, endId: number): number {
    return unsigned(this.kernel.call.nextLiveId(this.pointer, firstId, endId));
  }

  revoke(firstId: number): void {
    this.kernel.call.revokeIds(this.pointer, firstId);
  }

  measure(first: number, end: number, visibleIds: number): void {
    this.visit(first, end, 'ignores', ({ call, keys }, from, to) =>
      call.measureKeys(this.pointer, keys.pointer, from, to, visibleIds),
    );
  }

  fill(first: number, end: number): void {
    this.visit(first, end, 'writes', ({ call, keys }, from, to) =>
      call.fillKeys(this.pointer, keys.pointer, from, to),
    );
  }

  /** The number of the first raw page whose ids are all below `durableIds`. */
  nextPageToSeal(durableIds: number): number | undefined {
    const page = this.kernel.call.nextPageToSeal(this.pointer, durableIds);
    return page === NONE ? undefined : page;
  }

  /** Compresses the page, and swaps it in inside `withLock`. It uses the kernel's lists. */
  seal(page: number, withLock: (install: () => void) => void): void {
    const { call, text: draft, out: symbols, spare } = this.kernel;
    try {
      call.draftSealedPage(this.pointer, page, draft.pointer, symbols.pointer, spare.pointer);
      withLock(() =>
        this.accounting(() =>
          call.installSealedPage(this.pointer, page, draft.pointer, symbols.pointer),
        ),
      );
    } finally {
      this.place.endRequest();
    }
  }

  /**
   * The next block of its image, from where the `path` of the last one ended. It is copied out
   * inside `withLock`, and stored after. It uses the kernel's lists.
   */
  writeImage<Stored>(
    { path, endId, minBytes }: ImageRequest,
    withLock: (copy: () => void) => void,
    store: (block: Buffer) => Stored,
  ): ImageBlock<Stored> {
    const { call, spare, out } = this.kernel;
    try {
      spare.set(path);
      withLock(() => call.writeImage(this.pointer, endId, minBytes, spare.pointer, out.pointer));
      return { stored: store(out.bytes), path: spare.toBuffer() };
    } finally {
      this.place.endRequest();
    }
  }

  /** `fill` puts a block of an image where the kernel reads it. */
  loadImage(sizeBytes: number, fill: (block: Buffer) => void): void {
    const { call, text } = this.kernel;
    try {
      const start = text.resize(sizeBytes);
      fill(text.bytes);
      this.accounting(() => call.loadImage(this.pointer, start, (start + sizeBytes) as Pointer));
    } finally {
      this.place.endRequest();
    }
  }

  /** A copy of the string that has or had the id here, unless that is erased. */
  stringOf(id: number): StoredString | undefined {
    const { kernel } = this;
    const { call } = kernel;
    if (id < this.firstId || id >= this.endId) return undefined;
    call.pin();
    try {
      const isLive = Boolean(call.openString(this.pointer, id));
      const [shared, own] = [false, true].map((isOwn) =>
        kernel.bytes(call.stringPart(isOwn), call.stringPartLength(isOwn)),
      );
      const bytes = Buffer.allocUnsafeSlow(shared.length + own.length);
      copyBytes(shared, bytes);
      copyBytes(own, bytes, shared.length);
      return isLive || bytes.length > 0 ? { bytes, isLive } : undefined;
    } finally {
      call.unpin();
    }
  }

  /** The ids that match, in the order of their strings. It uses the kernel's lists. */
  search({ bound, prefixBytes, leavesBoundOut, limit }: SearchQuery, visibleIds: number): number[] {
    const { call, text, keys, spare, out, ids } = this.kernel;
    call.pin();
    try {
      keys.resize(0);
      call.pushKey(keys.pointer, text.set(bound), bound.length);
      const lists = [spare.pointer, out.pointer, ids.pointer] as const;
      call.search(
        this.pointer,
        keys.pointer,
        prefixBytes,
        leavesBoundOut,
        limit,
        visibleIds,
        ...lists,
      );
      return Array.from(ids.words);
    } finally {
      call.unpin();
      if (this.kernel !== this.home) this.place.endRequest();
    }
  }

  /** Runs a change that may take or free blocks, and enters the difference in the thread's ledger. */
  private accounting<T>(change: () => T): T {
    this.account(-1);
    try {
      return change();
    } finally {
      this.account(1);
    }
  }

  private account(sign: 1 | -1): void {
    this.place.ledger.add(
      sign * this.ownedBytes,
      sign * this.kernel.call.ownedBlocksOf(this.pointer),
    );
  }

  private visit<T>(first: number, end: number, use: TextUse, operation: Operation<T>): T {
    if (this.kernel === this.home) return operation(this.home, first, end);
    try {
      return this.visitCopy(first, end, use, operation);
    } finally {
      this.place.endRequest();
    }
  }

  private visitCopy<T>(first: number, end: number, use: TextUse, operation: Operation<T>): T {
    const { home, kernel: guest } = this;
    const span = (start: Pointer, stop: Pointer): Buffer =>
      home.bytes(start, unsigned(stop - start));
    const list = home.keys.pointer;
    const keys = span(home.call.keyAddress(list, first), home.call.keyAddress(list, end));
    const start = home.call.keyStart(list, first);
    const text = span(start, use === 'ignores' ? start : home.call.keyEnd(list, end - 1));
    guest.keys.set(keys);
    const movedBytes = guest.text.set(text) - start;
    guest.call.moveKeys(guest.keys.pointer, 0, end - first, movedBytes);
    try {
      return operation(guest, 0, end - first);
    } finally {
      guest.call.moveKeys(guest.keys.pointer, 0, end - first, -movedBytes);
      home.write(home.call.keyAddress(list, first), guest.keys.bytes);
      if (use === 'writes') home.write(start, guest.text.bytes);
    }
  }
}
