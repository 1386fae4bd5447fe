/* JSON lines: an object on each line. */
import { decodeIds } from '../client/interner/framing.js';
import { KIB, WORD_BYTES } from '../allocators/primitives/heap.js';
import { JsonFlag } from '../table/wasm/columns-contract.js';
import { NONE } from '../table/wasm/contract.js';
import type { Kernel } from '../table/wasm/kernel.js';
import { decodeStrings } from '../wire/frames.js';
import { fromLine, TextRows } from './blocks.js';
import { checkDistinct, listed } from './names.js';
import { type Block, type Results, type SpliceLists, Splicer } from './splicer.js';
import { type Column, groupCount, type Plan, SHOWN_ROWS, type Table, type Text } from './table.js';

/** The words of the kernel's `Name`. */
const NAME = { offset: 0, length: 1, group: 2, seenIn: 3, isList: 4, words: 5 };

const EMPTY_STRING =
  'has an empty string, which becomes null. Pass --missing ID to give it an id, or let the store take it with --allow-empty.';

export class JsonLines extends Splicer {
  readonly endlessRowHint = 'Each object must be on a line of its own.';
  /** The names that no row has had so far. */
  readonly unseen: Set<string>;
  private readonly names: string[];
  /** The names as the kernel takes them, and after them the suffix. */
  private readonly encoded: Buffer;
  private readonly suffixBytes: number;

  /** `flags` is a set of `JsonFlag`. */
  constructor(
    kernel: Kernel,
    private readonly columns: readonly Column[],
    private readonly flags: number,
    results: Results = {},
  ) {
    super(kernel, results);
    const { suffix = '' } = results;
    const added = suffix ? columns.map(({ name }) => ({ name: name + suffix, group: NONE })) : [];
    const sorted = [...columns, ...added]
      .map((column) => ({ ...column, bytes: Buffer.from(column.name) }))
      .sort((left, right) => Buffer.compare(left.bytes, right.bytes));
    const words = new Int32Array(sorted.length * NAME.words);
    let offset = words.byteLength;
    for (const [at, { bytes, group }] of sorted.entries()) {
      words.set([offset, bytes.length, group], at * NAME.words + NAME.offset);
      offset += bytes.length;
    }
    const texts = [...sorted.map(({ bytes }) => bytes), Buffer.from(suffix)];
    this.encoded = Buffer.concat([new Uint8Array(words.buffer), ...texts]);
    this.suffixBytes = Buffer.byteLength(suffix);
    this.names = sorted.map(({ name }) => name);
    this.unseen = new Set(columns.map(({ name }) => name));
  }

  scan(text: Buffer, isLast: boolean): Block {
    const { kernel, flags } = this;
    const { call, keys: names, spare: cells, out } = kernel;
    kernel.load(text);
    names.set(this.encoded);
    const sizeBytes = call.scanJsonLines(
      kernel.text.pointer,
      names.pointer,
      this.names.length,
      cells.pointer,
      out.pointer,
      flags,
      isLast,
    );
    this.readNames(names.bytes);
    const index = call.emptyStringLine();
    const { suffix, missingId } = this.results;
    const losesEmpty = index !== NONE && suffix === undefined && missingId === undefined;
    return {
      text: text.subarray(0, sizeBytes),
      lines: call.scannedJsonLines(),
      cells: cells.toBuffer(),
      warnings: losesEmpty ? [{ index, message: EMPTY_STRING }] : [],
      requests: this.requests(groupCount(this.columns), (...args) =>
        flags & JsonFlag.HoldsIds ? call.writeCellIds(...args) : call.writeJsonCells(...args),
      ),
    };
  }

  protected spliceIds(lists: SpliceLists): void {
    const { call, keys: names } = this.kernel;
    names.set(this.encoded);
    call.spliceJsonIds(...lists, names.pointer, this.suffixBytes);
  }

  protected spliceStrings(lists: SpliceLists, first: number): number {
    const { call, keys: names } = this.kernel;
    names.set(this.encoded);
    return call.spliceJsonStrings(...lists, first, names.pointer, this.suffixBytes);
  }

  /** Keeps what a scan has learnt of each name. */
  private readNames(scanned: Buffer): void {
    for (const [at, name] of this.names.entries()) {
      const offsetOf = (word: number): number => (at * NAME.words + word) * WORD_BYTES;
      if (scanned.readUInt32LE(offsetOf(NAME.seenIn)) > 0) this.unseen.delete(name);
      this.encoded.writeUInt32LE(
        scanned.readUInt32LE(offsetOf(NAME.isList)),
        offsetOf(NAME.isList),
      );
    }
  }
}

function flagsOf({ operation, asText, suffix, missingId }: Plan): number {
  return (
    (operation === 'resolve' ? JsonFlag.HoldsIds : 0) |
    (asText ? JsonFlag.AsText : 0) |
    (suffix === undefined ? 0 : JsonFlag.Beside) |
    (missingId === undefined ? 0 : JsonFlag.AddsAbsent)
  );
}

/** For each of the first rows, the values of each named field. */
function firstRows(kernel: Kernel, { head, isWhole }: Text, plan: Plan): unknown[] {
  const apart = plan.columns.map(({ name }, group) => ({ name, group }));
  const splicer = new JsonLines(kernel, apart, flagsOf(plan) | JsonFlag.TakesEmpty);
  const lines = head
    .toString()
    .split(/[\r\n]/)
    .filter((line) => /}\s*$/.test(line));
  const valuesOf = (request: Buffer): unknown[] =>
    plan.operation === 'resolve'
      ? decodeIds(request, request.length / WORD_BYTES)
      : decodeStrings(request).flatMap((bytes) => bytes?.toString() ?? []);
  return lines.slice(0, Math.min(SHOWN_ROWS, isWhole ? Infinity : lines.length - 1)).map((line) => {
    const { requests } = splicer.scan(Buffer.from(line), true);
    return Object.fromEntries(apart.map(({ name, group }) => [name, valuesOf(requests[group])]));
  });
}

function checkStart(head: Buffer, { columns, suffix }: Plan): void {
  const names = columns.map(({ name }) => name);
  checkDistinct(names);
  const taken = names.find((name) => suffix !== undefined && names.includes(name + suffix));
  if (taken !== undefined)
    throw new Error(`--columns names "${taken}${suffix}" too. Give another --suffix.`);
  if (/^\s*\{[ \t]*[\r\n]+\s*"/.test(head.toString('utf8', 0, KIB)))
    throw new Error(
      'This JSON has an object over several lines, and JSON lines has each on one. Convert it with jq -c.',
    );
}

export function openJsonLines(kernel: Kernel, text: Text, plan: Plan): Table {
  const { columns, warn } = plan;
  checkStart(text.head, plan);
  const rows = new TextRows(text.all, Buffer.alloc(0), plan);
  // The first rows also show which fields hold arrays, before a null in one of them is replaced.
  const checked = (flags: number): JsonLines => {
    const splicer = new JsonLines(kernel, columns, flags, plan);
    fromLine(1, () => splicer.scan(text.head, text.isWhole));
    return splicer;
  };
  const warnOfUnseen = ({ unseen }: JsonLines): void => {
    if (unseen.size > 0 && text.head.includes('{'))
      warn(
        `No row has a field named ${listed([...unseen])}, so no string was read there. Names in --columns are exact.`,
      );
  };
  return {
    check: () => void checked(flagsOf(plan)),
    describe: () => Promise.resolve({ dialect: 'JSON lines', rows: firstRows(kernel, text, plan) }),
    async *transcode(mapper) {
      const splicer = checked(flagsOf(plan) | (mapper.takesEmpty ? JsonFlag.TakesEmpty : 0));
      // Where the whole file has been seen, --strict can stop before anything is interned.
      if (text.isWhole) warnOfUnseen(splicer);
      yield* rows.transcode(splicer, mapper, Buffer.alloc(0));
      if (!text.isWhole) warnOfUnseen(splicer);
    },
    async *cells() {
      const splicer = checked(JsonFlag.OnePerRow | JsonFlag.TakesEmpty);
      if (text.isWhole) warnOfUnseen(splicer);
      yield* rows.cells(splicer);
    },
  };
}
