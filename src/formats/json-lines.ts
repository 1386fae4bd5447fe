/* JSON lines: an object on each line. */
import { decodeIds } from '../client/interner/framing.js';
import { WORD_BYTES } from '../allocators/primitives/heap.js';
import type { Kernel } from '../table/wasm/kernel.js';
import { decodeStrings } from '../wire/frames.js';
import { asWord, type Block, fromLine, Splicer, transcodeText } from './blocks.js';
import { checkDistinct, listed } from './names.js';
import { type Column, groupCount, type Plan, SHOWN_ROWS, type Table, type Text } from './table.js';

/** The words of the kernel's `Name`: its offset, its length, its group, and whether it was seen. */
const NAME_WORDS = 4;

export class JsonLines extends Splicer {
  /** The names that no row has had so far. */
  readonly unseen: Set<string>;
  private readonly names: string[];
  private readonly encoded: Buffer;

  constructor(
    kernel: Kernel,
    private readonly columns: readonly Column[],
    private readonly holdsIds: boolean,
    private readonly takesEmpty: boolean,
  ) {
    super(kernel);
    const sorted = columns
      .map((column) => ({ ...column, bytes: Buffer.from(column.name) }))
      .sort((left, right) => Buffer.compare(left.bytes, right.bytes));
    let offset = sorted.length * NAME_WORDS * WORD_BYTES;
    const words = Uint32Array.from(
      sorted.flatMap(({ bytes: { length }, group }) => [
        (offset += length) - length,
        length,
        group,
        0,
      ]),
    );
    this.encoded = Buffer.concat([
      new Uint8Array(words.buffer),
      ...sorted.map(({ bytes }) => bytes),
    ]);
    this.names = sorted.map(({ name }) => name);
    this.unseen = new Set(this.names);
  }

  scan(text: Buffer, isLast: boolean): Block {
    const { kernel, holdsIds } = this;
    const { call, ids: names, spare: cells, out } = kernel;
    kernel.load(text);
    names.set(this.encoded);
    const sizeBytes = call.scanJsonLines(
      kernel.text.pointer,
      names.pointer,
      this.names.length,
      cells.pointer,
      out.pointer,
      holdsIds,
      this.takesEmpty,
      isLast,
    );
    const { words } = names;
    this.names.forEach((name, at) => words[(at + 1) * NAME_WORDS - 1] && this.unseen.delete(name));
    return {
      text: text.subarray(0, sizeBytes),
      lines: call.scannedJsonLines(),
      cells: cells.toBuffer(),
      warnings: [],
      requests: this.requests(
        groupCount(this.columns),
        holdsIds ? 'writeCellIds' : 'writeJsonCells',
      ),
    };
  }

  join(block: Block, answers: readonly Buffer[]): Buffer {
    const { call, out } = this.kernel;
    const lists = this.load(block, answers);
    if (this.holdsIds) call.spliceJsonStrings(...lists);
    else call.spliceIds(...lists, asWord('null'));
    return out.toBuffer();
  }
}

/** For each of the first rows, the values of each named field. */
function firstRows(
  kernel: Kernel,
  { head, isWhole }: Text,
  { columns, operation }: Plan,
): unknown[] {
  const apart = columns.map(({ name }, group) => ({ name, group }));
  const splicer = new JsonLines(kernel, apart, operation === 'resolve', true);
  const lines = head
    .toString()
    .split(/[\r\n]/)
    .filter((line) => /}\s*$/.test(line));
  const valuesOf = (request: Buffer): unknown[] =>
    operation === 'resolve'
      ? decodeIds(request, request.length / WORD_BYTES)
      : decodeStrings(request).map(String);
  return lines.slice(0, Math.min(SHOWN_ROWS, isWhole ? Infinity : lines.length - 1)).map((line) => {
    const { requests } = splicer.scan(Buffer.from(line), true);
    return Object.fromEntries(apart.map(({ name, group }) => [name, valuesOf(requests[group])]));
  });
}

export function openJsonLines(kernel: Kernel, text: Text, plan: Plan): Table {
  const { columns, operation, warn } = plan;
  checkDistinct(columns.map(({ name }) => name));
  const splicerFor = (takesEmpty: boolean): JsonLines =>
    new JsonLines(kernel, columns, operation === 'resolve', takesEmpty);
  fromLine(1, () => splicerFor(false).scan(text.head, text.isWhole));
  return {
    describe: () => Promise.resolve({ dialect: 'JSON lines', rows: firstRows(kernel, text, plan) }),
    async *transcode(mapper) {
      const splicer = splicerFor(mapper.takesEmpty);
      yield* transcodeText(splicer, text.all, Buffer.alloc(0), mapper, warn);
      if (splicer.unseen.size > 0 && text.head.includes('{'))
        warn(
          `No row has a field named ${listed([...splicer.unseen])}, so nothing was replaced there. Names are exact.`,
        );
    },
  };
}
