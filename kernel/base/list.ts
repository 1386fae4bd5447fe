import { NONE, Problem } from '../../src/table/wasm/contract';
import { Check } from './check';
import { freeScratch, growScratch, refuse } from './host';
import { STEP } from './vector';

/** Past what was reserved, for stores of a whole step. */
const SLACK_BYTES = 2 * STEP;
const MIN_CAPACITY_BYTES: u64 = 256;
const MAX_CAPACITY_BYTES: u64 = 0x7fff0000;

/** A growing run of bytes in the request's scratch. `reserve` may move it. */
@unmanaged
export class List {
  data: usize;
  length: u32;
  capacity: u32;

  @inline get end(): usize {
    return this.data + this.length;
  }

  /** Ends the list at `at`, after writing to what was reserved. */
  @inline endAt(at: usize): void {
    this.checkStep(at);
    this.length = <u32>(at - this.data);
  }

  /** A whole step at `at` is inside the block. */
  @inline checkStep(at: usize): void {
    Check.inside(at, STEP, this.data, this.capacity);
  }

  @inline reserve(extraBytes: u64): void {
    const neededBytes = extraBytes + this.length + SLACK_BYTES;
    if (neededBytes > this.capacity) this.grow(neededBytes);
  }

  @inline pushByte(byte: u32): void {
    this.reserve(1);
    store<u8>(this.end, byte);
    this.length++;
  }

  @inline pushWord(word: u32): void {
    this.reserve(sizeof<u32>());
    store<u32>(this.end, word);
    this.length += <u32>sizeof<u32>();
  }

  @inline pushAscii(text: string): void {
    this.reserve(text.length);
    const end = this.end;
    for (let at = 0; at < text.length; at++) store<u8>(end + at, text.charCodeAt(at));
    this.length += text.length;
  }

  @inline get words(): u32 {
    return this.length >> 2;
  }

  @inline wordAt(index: u32): u32 {
    Check.that(index < this.words);
    return load<u32>(this.data + (index << 2));
  }

  deinit(): void {
    const data = this.data;
    const capacity = this.capacity;
    this.data = this.length = this.capacity = 0;
    if (data !== 0) freeScratch(data, capacity);
  }

  private grow(neededBytes: u64): void {
    const wanted = max(max(neededBytes, (<u64>this.capacity * 3) >> 1), MIN_CAPACITY_BYTES);
    const toBytes = <u32>min((wanted + STEP - 1) & ~(<u64>STEP - 1), MAX_CAPACITY_BYTES);
    const fits = neededBytes <= toBytes;
    const block = fits ? growScratch(this.data, this.capacity, this.length, toBytes) : 0;
    if (block === 0) refuse(Problem.OutOfMemory, NONE, toBytes);
    this.data = block;
    this.capacity = toBytes;
  }
}
