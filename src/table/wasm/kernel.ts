import type { Allocator } from '../../allocators/allocator.js';
import {
  type Address,
  CACHE_LINE_BYTES,
  Heap,
  KIB,
  NULL,
  WORD_BYTES,
} from '../../allocators/primitives/heap.js';
import { copyBytes } from '../../wire/bytes.js';
import { type Limits, NO_LIMITS } from '../../wire/limits.js';
import { ListName, type Problem, SINGLE_BYTES } from './contract.js';
import { type KernelExports, type Pointer, unsigned } from './exports.js';
import { List } from './list.js';
import { errorFor } from './problems.js';

/** Every block of a table starts a cache line, which leaves a link's low bits free for a tag. */
const TABLE_ALIGN_BYTES = CACHE_LINE_BYTES;
const SCRATCH_ALIGN_BYTES = 16;

/** Work goes a run at a time, which bounds a hold of a lock and a copy between heaps. */
export const RUN_KEYS = 1024;
export const RUN_BYTES = 256 * KIB;

/** `set` copies into shared memory slowly, but up to this size that beats making a view to copy to. */
const MAX_SET_BYTES = 256;

const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

export interface KernelParts {
  readonly module: WebAssembly.Module;
  readonly memory: WebAssembly.Memory;
  readonly table: Allocator;
  readonly scratch: Allocator;
  /** THREAD_LOCAL_BYTES that are this thread's alone. */
  readonly threadLocal: Address;

  readonly epochs: { readonly state: Address; readonly threads: number; readonly thread: number };
}

export function pointerTo(address: Address): Pointer {
  return (address * WORD_BYTES) as Pointer;
}

function addressOf(pointer: Pointer): Address {
  return (pointer >>> 2) as Address;
}

/** One thread's instance of the kernel, over one heap. */
export class Kernel {
  readonly call: KernelExports;
  /** The strings of a request, its keys and its ids; the answer; and one more for any use. */
  readonly text: List;
  readonly keys: List;
  readonly ids: List;
  readonly out: List;
  readonly spare: List;
  /** The string of `findSingle` and `fetchSingle`. */
  readonly single: Buffer;
  private readonly heap: Heap;
  private readonly allBytes: Uint8Array;
  private limits!: Limits;

  constructor(private readonly parts: KernelParts) {
    const { module, memory, threadLocal, epochs } = parts;
    this.heap = new Heap(memory.buffer);
    this.allBytes = new Uint8Array(memory.buffer);
    const imports = { env: { memory }, host: this.hostFunctions() };
    const call = (this.call = new WebAssembly.Instance(module, imports).exports as KernelExports);
    call.setThreadLocal(pointerTo(threadLocal));
    call.setEpochs(pointerTo(epochs.state), epochs.threads, epochs.thread);
    this.single = this.bytes(call.singleText(), SINGLE_BYTES);
    this.text = new List(call, memory.buffer, ListName.Text);
    this.keys = new List(call, memory.buffer, ListName.Keys);
    this.ids = new List(call, memory.buffer, ListName.Ids);
    this.out = new List(call, memory.buffer, ListName.Out);
    this.spare = new List(call, memory.buffer, ListName.Spare);
    this.limit(NO_LIMITS);
  }

  get keyCount(): number {
    return this.call.keyCount(this.keys.pointer);
  }

  /** The end of the run of keys that starts at `first`. */
  runEnd(first: number, end: number): number {
    return this.call.runEnd(this.keys.pointer, first, Math.min(end, first + RUN_KEYS), RUN_BYTES);
  }

  /** What the keys and the ids are held to from now on. */
  limit(limits: Limits): void {
    if (limits === this.limits) return;
    const { maxBatch, allowEmpty, maxStringBytes } = (this.limits = limits);
    this.call.setLimits(maxBatch, allowEmpty ? 0 : 1, maxStringBytes);
  }

  /** Makes the body the text, for a scanner. Returns where it starts. */
  load(body: Uint8Array): Pointer {
    const start = unsigned(this.call.prepareText(this.text.pointer, body.length));
    this.write(start, body);
    return start;
  }

  /** A view, for as long as its block lives. */
  bytes(start: Pointer, lengthBytes: number): Buffer {
    return Buffer.from(this.heap.buffer, unsigned(start), lengthBytes);
  }

  write(start: Pointer, bytes: Uint8Array): void {
    if (bytes.length <= MAX_SET_BYTES) this.allBytes.set(bytes, unsigned(start));
    else copyBytes(bytes, this.bytes(start, bytes.length));
  }

  /** Gives the lists back to the scratch allocator. */
  freeLists(): void {
    const { call } = this;
    call.freeList(this.spare.pointer);
    call.freeList(this.out.pointer);
    call.freeList(this.ids.pointer);
    call.freeList(this.keys.pointer);
    call.freeList(this.text.pointer);
  }

  /** What `kernel/base/host.ts` declares. */
  private hostFunctions(): object {
    const { table, scratch } = this.parts;
    return {
      allocTable: (sizeBytes: number) => pointerTo(table.alloc(sizeBytes, TABLE_ALIGN_BYTES, true)),
      freeTable: (block: Pointer, sizeBytes: number) =>
        table.free(addressOf(block), sizeBytes, TABLE_ALIGN_BYTES),
      growScratch: (block: Pointer, sizeBytes: number, used: number, toBytes: number) =>
        pointerTo(this.growScratch(addressOf(block), sizeBytes, used, toBytes)),
      freeScratch: (block: Pointer, sizeBytes: number) =>
        scratch.free(addressOf(block), sizeBytes, SCRATCH_ALIGN_BYTES),
      parseNumber: (start: Pointer, length: number) => {
        const token = this.bytes(start, length).toString('latin1');
        return NUMBER.test(token) ? Number(token) : NaN;
      },
      refuse: (problem: Problem, index: number, detail: number) => {
        throw errorFor(problem, index, detail, this.limits);
      },
    };
  }

  private growScratch(block: Address, sizeBytes: number, used: number, toBytes: number): Address {
    const { scratch } = this.parts;
    if (block === NULL) return scratch.alloc(toBytes, SCRATCH_ALIGN_BYTES);
    const remapped = scratch.remap(block, sizeBytes, SCRATCH_ALIGN_BYTES, toBytes);
    if (remapped !== NULL) return remapped;
    const larger = scratch.alloc(toBytes, SCRATCH_ALIGN_BYTES);
    if (larger === NULL) return NULL;
    this.write(pointerTo(larger), this.heap.bytes(block, used));
    scratch.free(block, sizeBytes, SCRATCH_ALIGN_BYTES);
    return larger;
  }
}
