/* The host's side of the kernel's scanners of text: they find a block's cells, and replace them. */
import { WORD_BYTES } from '../allocators/primitives/heap.js';
import { NONE } from '../table/wasm/contract.js';
import type { ListPointer } from '../table/wasm/exports.js';
import type { Kernel } from '../table/wasm/kernel.js';
import { MISSING } from '../wire/wire.js';
import type { Plan } from './table.js';

/** Whole rows, and where their cells are. */
export interface Block {
  readonly text: Buffer;
  readonly lines: number;
  readonly cells: Buffer;
  /** For each group, its cells as a request. A missing value is in it too. */
  readonly requests: Buffer[];
  /** What may have been misread, by its line in the block. */
  readonly warnings: Warning[];
}

export interface Warning {
  readonly index: number;
  readonly message: string;
}

/** What the user has asked to be written. */
export type Results = Pick<Plan, 'suffix' | 'unknownId' | 'missingId'>;

/** The lists that each of the kernel's splices takes. */
export type SpliceLists = [
  out: ListPointer,
  text: ListPointer,
  cells: ListPointer,
  answers: ListPointer,
];

/** A part of a block, with strings in place of its ids. */
export interface Joined {
  readonly bytes: Buffer;
  /** The first cell that is still to be written, or undefined at the block's end. */
  readonly next: number | undefined;
  /** For each group, the answers that have not been used. */
  readonly unused: Buffer[];
}

/** An error's index is a line of the block, from 0. A join may add to the block's warnings. */
export abstract class Splicer {
  /** The likely cause of a row that has no end, as a sentence. */
  abstract readonly endlessRowHint: string;

  constructor(
    protected readonly kernel: Kernel,
    protected readonly results: Results,
  ) {}

  /** The whole rows at the start of `text`, which is all of it if it `isLast`. */
  abstract scan(text: Buffer, isLast: boolean): Block;

  protected abstract spliceIds(lists: SpliceLists, block: Block): void;

  /** Returns the first cell that is left. */
  protected abstract spliceStrings(lists: SpliceLists, first: number, block: Block): number;

  /** The block, with each string replaced by its id. */
  joinIds(block: Block, answers: readonly Buffer[]): { bytes: Buffer; unknownCells: number } {
    const { call, out } = this.kernel;
    this.spliceIds(this.load(block, answers), block);
    return { bytes: out.toBuffer(), unknownCells: call.splicedUnknownCells() };
  }

  /** The block from the cell `first`, for as far as the answers go. */
  joinStrings(block: Block, answers: readonly Buffer[], first = 0): Joined {
    const { call, out, spare: cells, ids: loaded } = this.kernel;
    const next = this.spliceStrings(this.load(block, answers), first, block);
    const offsets = Buffer.from(loaded.bytes.subarray(0, 2 * WORD_BYTES * answers.length));
    const unused = answers.map((answer, group) => {
      const [start, end] = [0, 1].map((at) => offsets.readUInt32LE((2 * group + at) * WORD_BYTES));
      return answer.subarray(answer.length - (end - start));
    });
    const isDone = next === call.cellCount(cells.pointer);
    return { bytes: out.toBuffer(), next: isDone ? undefined : next, unused };
  }

  /** The line of the element at `index` of a group's request. */
  lineOf({ cells }: Block, group: number, index: number): number {
    const { call, spare } = this.kernel;
    spare.set(cells);
    return call.lineOfCell(spare.pointer, group, index);
  }

  /** The line of each element of a group's request. */
  linesOf({ cells }: Block, group: number): Uint32Array {
    const { call, spare, out } = this.kernel;
    spare.set(cells);
    out.resize(0);
    call.writeCellLines(out.pointer, spare.pointer, group);
    return new Uint32Array(out.words);
  }

  /** Of the cells that have just been scanned. `write` is one of the kernel's writers of requests. */
  protected requests(
    groups: number,
    write: (out: ListPointer, text: ListPointer, cells: ListPointer, group: number) => void,
  ): Buffer[] {
    const { out, text, spare: cells } = this.kernel;
    return Array.from({ length: groups }, (_, group) => {
      out.resize(0);
      write(out.pointer, text.pointer, cells.pointer, group);
      return out.toBuffer();
    });
  }

  /** Adds a warning about the line that the last splice noted, if there is one. */
  protected warnOfNote(block: Block, message: string): void {
    const index = this.kernel.call.splicedNote();
    if (index !== NONE) block.warnings.push({ index, message });
  }

  /** Lays the answers out as `kernel/columns/splice.ts` shows. */
  private load(block: Block, answers: readonly Buffer[]): SpliceLists {
    const { call, text, spare: cells, ids: all, out } = this.kernel;
    let offset = 2 * WORD_BYTES * answers.length;
    const offsets = Uint32Array.from(answers.flatMap(({ length }) => [offset, (offset += length)]));
    this.kernel.load(block.text);
    cells.set(block.cells);
    all.set(Buffer.concat([new Uint8Array(offsets.buffer), ...answers]));
    out.resize(0);
    call.startSplice(this.results.unknownId ?? MISSING, this.results.missingId ?? MISSING);
    return [out.pointer, text.pointer, cells.pointer, all.pointer];
  }
}
