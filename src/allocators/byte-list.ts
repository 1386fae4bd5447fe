import { type Address, GIB, type Heap, NULL, WORD_BYTES } from '../memory/heap.js';
import { type Allocator, allocOrThrow, OutOfMemoryError } from './allocator.js';

const ALIGN_BYTES = WORD_BYTES;
const MIN_CAPACITY_BYTES = 64;

/** Keeps offsets within 32-bit integers, and views within what Node 20 can write to. */
const MAX_CAPACITY_BYTES = 2 * GIB - WORD_BYTES;

/**
 * A growing run of bytes in the heap. Hot code calls `reserve`, writes through `bytes`, `view` or
 * the heap's words, and then moves `length` itself. `reserve` may move the list.
 */
export class ByteList {
  address: Address = NULL;
  length = 0;
  capacity = 0;
  /** What the views cover. An arena gives each request the same block, and views are slow to make. */
  private viewed = { address: NULL, capacity: 0 };
  private byteView: Buffer | undefined = undefined;
  private dataView: DataView | undefined = undefined;

  constructor(
    readonly heap: Heap,
    private readonly allocator: Allocator,
  ) {}

  /** The whole capacity, as bytes. Like `view`, it is valid only after a `reserve`. */
  get bytes(): Buffer {
    return (this.byteView ??= this.heap.bytes(this.address, this.capacity));
  }

  /** The whole capacity, for words at any byte offset. */
  get view(): DataView {
    return (this.dataView ??= new DataView(
      this.heap.buffer,
      this.address * WORD_BYTES,
      this.capacity,
    ));
  }

  /** Makes room for `extraBytes` past `length`, or throws and leaves the list as it was. */
  reserve(extraBytes: number): void {
    if (this.length + extraBytes > this.capacity) this.grow(this.length + extraBytes);
  }

  push(byte: number): void {
    this.reserve(1);
    this.bytes[this.length++] = byte;
  }

  pushWord(word: number): void {
    this.reserve(WORD_BYTES);
    this.view.setInt32(this.length, word, true);
    this.length += WORD_BYTES;
  }

  pushAscii(text: string): void {
    this.reserve(text.length);
    const { bytes, length } = this;
    for (let index = 0; index < text.length; index++)
      bytes[length + index] = text.charCodeAt(index);
    this.length += text.length;
  }

  /** A copy that outlives the list, in a buffer of its own, which a thread can hand to another. */
  toBuffer(): Buffer {
    const copy = Buffer.allocUnsafeSlow(this.length);
    if (this.length > 0) this.bytes.copy(copy, 0, 0, this.length);
    return copy;
  }

  toAscii(): string {
    return this.bytes.toString('latin1', 0, this.length);
  }

  deinit(): void {
    if (this.address !== NULL) this.allocator.free(this.address, this.capacity, ALIGN_BYTES);
    this.length = 0;
    this.address = NULL;
    this.capacity = 0;
  }

  private grow(neededBytes: number): void {
    if (neededBytes > MAX_CAPACITY_BYTES) throw new OutOfMemoryError(neededBytes);
    const { allocator, address, capacity } = this;
    const wanted = Math.max(neededBytes, capacity * 1.5, MIN_CAPACITY_BYTES);
    const toBytes = (Math.min(wanted, MAX_CAPACITY_BYTES) + WORD_BYTES - 1) & -WORD_BYTES;
    let block = address === NULL ? NULL : allocator.remap(address, capacity, ALIGN_BYTES, toBytes);
    if (block === NULL) {
      block = allocOrThrow(allocator, toBytes, ALIGN_BYTES);
      if (address !== NULL) {
        this.heap.copy(block, address, this.length);
        allocator.free(address, capacity, ALIGN_BYTES);
      }
    }
    this.moveTo(block, toBytes);
  }

  private moveTo(address: Address, capacity: number): void {
    this.address = address;
    this.capacity = capacity;
    if (address === this.viewed.address && capacity === this.viewed.capacity) return;
    this.viewed = { address, capacity };
    this.byteView = undefined;
    this.dataView = undefined;
  }
}
