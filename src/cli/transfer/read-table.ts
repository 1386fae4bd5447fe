/* Reads the files of a table of ids and strings, with the readers that `encode` has. */
import { openTable } from '../../formats/open.js';
import type { Plan, Source } from '../../formats/table.js';
import { WORD_BYTES } from '../../wire/frames.js';
import { MAX_ID, MISSING } from '../../wire/wire.js';
import { naming } from '../input-table.js';
import { readText } from '../records.js';
import { formatCount, type Progress } from '../terminal.js';
import type { GatheredTable } from './gathered-table.js';
import { type Input, type InputKind, refusingExports } from './input-kind.js';
import { NumberedLines } from './numbered-lines.js';
import { quoted } from './places.js';
import type { Batch } from './rows.js';

const DIGIT_ZERO = 0x30;

const NO_ID = 'The row has no id.';
const WHAT_IDS_ARE = `An id is a whole number from 0 to ${MAX_ID}, in digits alone. --columns names the column of ids first.`;

/** As `decode` does, this takes 5.0, which is how pandas writes a column that had a gap. */
function parseUnusualId(cell: Buffer, line: number): number {
  const id = Number(/^[ \t]*(\d+)(?:\.0+)?[ \t]*$/.exec(cell.toString('latin1'))?.[1]);
  if (id <= MAX_ID) return id;
  const problem = cell.length === 0 ? NO_ID : `${quoted(cell)} is not an id. ${WHAT_IDS_ARE}`;
  throw new Error(`Line ${line}: ${problem}`);
}

/** `cells` are in the binary format, one for each of `lines`. */
function parseIds(cells: Buffer, lines: Uint32Array): Uint32Array {
  const ids = new Uint32Array(lines.length);
  const view = new DataView(cells.buffer, cells.byteOffset, cells.length);
  for (let index = 0, end = 0; index < ids.length; index++) {
    const length = view.getUint32(end, true);
    const start = end + WORD_BYTES;
    end = length === MISSING ? start : start + length;
    let id = start < end ? 0 : NaN;
    for (let at = start; at < end; at++) {
      const digit = cells[at] - DIGIT_ZERO;
      id = digit >= 0 && digit <= 9 ? 10 * id + digit : NaN;
    }
    ids[index] = id <= MAX_ID ? id : parseUnusualId(cells.subarray(start, end), lines[index]);
  }
  return ids;
}

async function* textBatches(source: Source, plan: Plan): AsyncGenerator<Batch> {
  const table = await openTable(source, plan);
  for await (const { columns, lines } of table.cells?.() ?? [])
    yield { ids: parseIds(columns[0], lines), strings: columns[1], lines };
}

async function* parquetBatches(source: Source, plan: Plan): AsyncGenerator<Batch> {
  const { openPairs } = await import('../../formats/parquet/pairs.js');
  const table = await openPairs(source, [plan.columns[0].name, plan.columns[1].name], plan);
  try {
    for await (const { firstRow, ids, strings } of table.batches()) {
      const lines = new Uint32Array(ids.length);
      for (let index = 0; index < ids.length; index++) {
        lines[index] = firstRow + index + 1;
        if (ids[index] >= 0) continue;
        const problem = Number.isNaN(ids[index]) ? NO_ID : `Its id is not valid. ${WHAT_IDS_ARE}`;
        throw new Error(`Row ${lines[index]}: ${problem}`);
      }
      yield { ids: Uint32Array.from(ids), strings, lines };
    }
  } finally {
    table.close();
  }
}

/** Adds one file after another to a table. */
export class TableReader {
  private readonly lines: NumberedLines | undefined;

  /** The plan's columns are those of the ids and of the strings, unless the files are plain lines. */
  constructor(
    private readonly table: GatheredTable,
    private readonly plan: Plan,
    isLines: boolean,
    private readonly progress: Progress,
  ) {
    this.lines = isLines ? new NumberedLines(plan.csv.trim) : undefined;
  }

  /** `name` is undefined for standard input. */
  async read(given: Input & Source, kind: InputKind, name: string | undefined): Promise<void> {
    const prefix = name === undefined ? '' : `${name}: `;
    const plan = { ...this.plan, warn: (message: string) => this.plan.warn(prefix + message) };
    const mayBeExport = kind === 'json' && !this.lines && plan.columns[1].name === 'string';
    const input = mayBeExport ? { ...given, chunks: refusingExports(given.chunks) } : given;
    this.table.startFile(name, kind === 'parquet' ? 'row' : 'line');
    await naming(prefix, async () => {
      for await (const batch of this.batchesOf(input, kind, name, plan)) {
        this.table.add(batch);
        this.progress.update(() => `${formatCount(this.table.rowCount)} rows read${input.share()}`);
      }
    }).finally(input.close);
  }

  private async *batchesOf(
    source: Source,
    kind: InputKind,
    name: string | undefined,
    plan: Plan,
  ): AsyncGenerator<Batch> {
    if (!this.lines) {
      yield* (kind === 'parquet' ? parquetBatches : textBatches)(source, plan);
      return;
    }
    if (kind === 'parquet')
      throw new Error('This is Parquet, and not lines of text. Pass --columns.');
    for await (const block of readText(source.chunks, plan.encoding))
      yield this.lines.read(block, name, plan.warn);
  }
}
