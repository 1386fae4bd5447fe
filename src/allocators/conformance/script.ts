/* A sequence of calls to an allocator, and what is checked at each. */
import { Allocator } from '../allocator.js';
import { deinitStack, sharedStacks, type Stack } from '../choices.js';
import { FailingAllocator } from '../failing.js';
import type { AllocatorChoice } from '../options.js';
import { sharedPages } from '../shared-pages.js';
import {
  type Address,
  alignUp,
  Heap,
  KIB,
  MIB,
  NULL,
  PAGE_BYTES,
  WORD_BYTES,
  wordsFor,
} from '../primitives/heap.js';

export const HEAP_BYTES = 32 * MIB;

/** Pages come filled with this, as they may have been used before. */
const DIRT = 0xa5;
const DIRTIED_BYTES = 64 * KIB;

export const RULES = {
  alignment: 'a block starts at a multiple of its alignment',
  overlap: "a block is inside the allocator's pages, and nothing else uses its bytes",
  contents: 'resize and remap keep what a block holds, and a zeroed block holds zeroes',
  exhaustion: 'alloc returns NULL just when there is no room, and works afterwards',
  failure: 'whichever request for pages fails, nothing is spoilt or lost',
  leaks: 'memory that was freed is used again, or given back',
  threads: 'any thread may free a block',
} as const;

export type Rule = keyof typeof RULES;

/** `block` numbers the block within the script. A call on one that is not live is passed over. */
export type Call = { readonly block: number; readonly thread: number } & (
  | {
      readonly kind: 'alloc';
      readonly sizeBytes: number;
      readonly alignBytes: number;
      readonly zeroed: boolean;
    }
  | { readonly kind: 'resize' | 'remap'; readonly sizeBytes: number }
  | { readonly kind: 'free' }
);

export interface Script {
  readonly rule: Rule;
  readonly calls: readonly Call[];
  /** The request for pages from which all fail, counting from 0. */
  readonly failFrom?: number;
  /** How many times the calls are made. The last time may need no more pages than the first few. */
  readonly repeats?: number;
}

export class Violation extends Error {
  constructor(
    readonly rule: Rule | undefined,
    message: string,
  ) {
    super(message);
  }
}

/** The pages of the allocator under test. */
class Ledger extends Allocator {
  readonly runs = new Map<number, number>();
  refusals = 0;

  constructor(
    private readonly heap: Heap,
    readonly inner: FailingAllocator,
  ) {
    super();
  }

  get heldBytes(): number {
    return [...this.runs.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  alloc(sizeBytes: number, alignBytes: number, zeroed = false): Address {
    const run = this.inner.alloc(sizeBytes, alignBytes, zeroed);
    if (run === NULL) this.refusals++;
    else this.runs.set(run, alignUp(sizeBytes || 1, PAGE_BYTES));
    if (run !== NULL && !zeroed)
      this.heap.bytes(run, Math.min(sizeBytes, DIRTIED_BYTES)).fill(DIRT);
    return run;
  }

  resize(run: Address, sizeBytes: number, alignBytes: number, toBytes: number): boolean {
    this.checkHeld(run, sizeBytes);
    const isResized = this.inner.resize(run, sizeBytes, alignBytes, toBytes);
    if (isResized) this.runs.set(run, alignUp(toBytes || 1, PAGE_BYTES));
    return isResized;
  }

  free(run: Address, sizeBytes: number, alignBytes: number): void {
    this.checkHeld(run, sizeBytes);
    this.runs.delete(run);
    this.inner.free(run, sizeBytes, alignBytes);
  }

  holds(block: number, sizeBytes: number): boolean {
    const runAt = (at: number): [number, number] | undefined =>
      [...this.runs].find(([run, bytes]) => run <= at && at < run + bytes / WORD_BYTES);
    for (
      let at = block, run;
      at < block + Math.max(1, wordsFor(sizeBytes));
      at = run[0] + run[1] / WORD_BYTES
    )
      if (!(run = runAt(at))) return false;
    return true;
  }

  private checkHeld(run: Address, sizeBytes: number): void {
    if (this.runs.get(run) !== alignUp(sizeBytes || 1, PAGE_BYTES))
      throw new Violation(
        'overlap',
        `it gave back ${sizeBytes} bytes of pages at ${run}, which it did not hold`,
      );
  }
}

interface Live {
  address: Address;
  sizeBytes: number;
  readonly alignBytes: number;
}

/** One run of a script, on a new heap. */
export class Trial {
  readonly pages: Ledger;
  private readonly heap = Heap.create(HEAP_BYTES);
  private readonly stacks: Stack[];
  private readonly live = new Map<number, Live>();

  constructor(choice: AllocatorChoice, failFrom?: number) {
    const { carver, unlocked } = sharedPages(this.heap, 2, MIB);
    this.pages = new Ledger(this.heap, new FailingAllocator(unlocked, failFrom));
    this.stacks = sharedStacks(this.heap, carver, choice, [this.pages, this.pages]);
  }

  /** Throws at the first fault. `onCall` is told of each call before it is made. */
  run({ calls, repeats = 1 }: Script, onCall: (index: number) => void): void {
    const held: number[] = [];
    for (let round = 0; round < repeats; round++) {
      for (const [index, call] of calls.entries()) {
        onCall(index);
        this.call(call);
      }
      onCall(calls.length);
      for (const block of [...this.live.keys()].reverse())
        this.call({ kind: 'free', block, thread: 0 });
      held.push(this.pages.heldBytes);
    }
    if (
      this.stacks[0].arena === undefined &&
      held[repeats - 1] > 2 * Math.max(...held.slice(0, 4)) + MIB / 4
    )
      throw new Violation(
        'leaks',
        `with no block live, it held ${held[0]} bytes after one round of these calls, and ${held[repeats - 1]} after ${repeats}`,
      );
    const { plugin } = this.stacks[0];
    if (plugin && !plugin.deinit) return;
    this.stacks.forEach(deinitStack);
    if (this.pages.heldBytes > 0)
      throw new Violation(
        'leaks',
        `it held ${this.pages.heldBytes} bytes after every block was freed, and deinit was called`,
      );
  }

  private call(call: Call): void {
    const { allocator } = this.stacks[call.thread];
    if (call.kind === 'alloc') return this.alloc(allocator, call);
    const block = this.live.get(call.block);
    if (!block) return;
    const { address, sizeBytes, alignBytes } = block;
    this.expectBytes(
      block,
      sizeBytes,
      markOf(call.block),
      'overlap',
      `b${call.block} was written to while it was live`,
    );
    this.live.delete(call.block);
    if (call.kind === 'free') return allocator.free(address, sizeBytes, alignBytes);
    const result = allocator[call.kind](address, sizeBytes, alignBytes, call.sizeBytes);
    if (result)
      Object.assign(block, {
        address: call.kind === 'remap' ? result : address,
        sizeBytes: call.sizeBytes,
      });
    this.checkPlace(call.block, block);
    this.expectBytes(
      block,
      Math.min(sizeBytes, block.sizeBytes),
      markOf(call.block),
      'contents',
      `${call.kind} changed what b${call.block} held`,
    );
    this.keep(call.block, block);
  }

  private alloc(
    allocator: Allocator,
    { block: number, sizeBytes, alignBytes, zeroed }: Call & { kind: 'alloc' },
  ): void {
    const { refusals } = this.pages;
    const block = {
      address: allocator.alloc(sizeBytes, alignBytes, zeroed),
      sizeBytes,
      alignBytes,
    };
    if (block.address === NULL) {
      if (refusals < this.pages.refusals || sizeBytes > HEAP_BYTES) return;
      throw new Violation(
        'exhaustion',
        `alloc returned NULL for b${number}, though it was refused no pages`,
      );
    }
    if (sizeBytes > HEAP_BYTES)
      throw new Violation('exhaustion', `b${number} is larger than the heap`);
    this.checkPlace(number, block);
    if (zeroed)
      this.expectBytes(block, sizeBytes, 0, 'contents', `b${number} was to be zeroed, and is not`);
    this.keep(number, block);
  }

  private checkPlace(number: number, { address, sizeBytes, alignBytes }: Live): void {
    if (!Number.isInteger(address) || (address * WORD_BYTES) % alignBytes !== 0)
      throw new Violation(
        'alignment',
        `b${number} is at word ${address}, which is no multiple of ${alignBytes} bytes`,
      );
    if (!this.pages.holds(address, sizeBytes))
      throw new Violation(
        'overlap',
        `b${number}, at word ${address}, is outside the pages that it holds`,
      );
    const endOf = (block: Omit<Live, 'alignBytes'>): number =>
      block.address + Math.max(1, wordsFor(block.sizeBytes));
    for (const [other, block] of this.live)
      if (address < endOf(block) && block.address < endOf({ address, sizeBytes }))
        throw new Violation('overlap', `b${number} overlaps b${other}`);
  }

  private expectBytes(
    { address }: Live,
    sizeBytes: number,
    byte: number,
    rule: Rule,
    problem: string,
  ): void {
    if (
      !this.pages.holds(address, sizeBytes) ||
      !this.heap.bytes(address, sizeBytes).equals(Buffer.alloc(sizeBytes, byte))
    )
      throw new Violation(rule, problem);
  }

  private keep(number: number, block: Live): void {
    this.heap.bytes(block.address, block.sizeBytes).fill(markOf(number));
    this.live.set(number, block);
  }
}

function markOf(block: number): number {
  return 1 + (block % 127);
}

export function describeCall(call: Call): string {
  const name = `b${call.block}`;
  const where = call.thread === 0 ? '' : `  // on thread ${call.thread}`;
  if (call.kind === 'alloc')
    return `${name} = alloc(${call.sizeBytes}, ${call.alignBytes}${call.zeroed ? ', true' : ''})${where}`;
  return `${call.kind}(${name}${call.kind === 'free' ? '' : `, to ${call.sizeBytes}`})${where}`;
}
