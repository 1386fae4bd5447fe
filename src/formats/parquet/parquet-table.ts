/*
 * Parquet, a row group at a time. Only the chosen columns are decoded. The pages of the others are
 * copied byte for byte, which is how they keep their types and values whatever those are.
 */
import { MIB } from '../../allocators/primitives/heap.js';
import { readAhead } from '../../wire/text/blocks.js';
import {
  type Mapper,
  type Piece,
  type Plan,
  SHOWN_ROWS,
  type Source,
  type Table,
} from '../table.js';
import { Annotations, type Outcome } from './annotations.js';
import { chooseColumns, type Chosen } from './choose.js';
import { DecodedChunk } from './decode-chunk.js';
import { encodeGroups } from './encode-groups.js';
import { type Encoding, isEmptyAt } from './id-chunk.js';
import { FILE, META, Repetition } from './metadata.js';
import { type Chunk, PARQUET_MAGIC, ParquetFile, reading, type RowGroup } from './parquet-file.js';
import { readColumn } from './read-column.js';
import { isMapKey, rewriteSchema } from './schema.js';
import { type Changes, find, need, type Struct, struct, writeStruct } from './thrift.js';
import type { OutputChunk } from './write-chunk.js';
import { FileWriter } from './write-file.js';

const COPY_BYTES = 4 * MIB;

/** For `describe`: how many values of a list, and how many bytes of a string. */
const SHOWN_VALUES = 100;
const SHOWN_BYTES = 1000;

/** A column's order, for statistics, is the one that its type defines. */
const TYPE_DEFINED_ORDER = { field_1: {} };

/** Indexes and Bloom filters lie outside the chunk, and are not copied. */
function copied(file: ParquetFile, { meta, start, end }: Chunk): OutputChunk {
  function* pieces(): Generator<Uint8Array> {
    for (let at = start; at < end; at += COPY_BYTES)
      yield file.read(at, Math.min(COPY_BYTES, end - at));
  }
  const dataStart = Number(need(meta, META.dataOffset)) - start;
  const dropped = [META.indexOffset, META.bloomOffset, META.bloomBytes, META.geospatial];
  const changesAt = (offset: number): Changes => [
    [META.dataOffset, BigInt(offset + dataStart)],
    [META.dictionaryOffset, dataStart > 0 ? BigInt(offset) : undefined],
    ...dropped.map((field): Changes[number] => [field, undefined]),
  ];
  return { pieces: pieces(), metaAt: (offset) => struct(changesAt(offset), meta) };
}

async function firstRows(file: ParquetFile, { leaf, reading }: Chosen): Promise<unknown[][]> {
  const rows: unknown[][] = [];
  for (const group of file.groups)
    for await (const { definitions, repetitions, picks, entries } of readColumn(
      file,
      group,
      leaf,
      reading,
    ))
      for (let slot = 0, value = 0; slot < definitions.length; slot++) {
        if (repetitions[slot] === 0 && rows.push([]) > SHOWN_ROWS) return rows.slice(0, -1);
        if (definitions[slot] !== leaf.maxDefinition) continue;
        const [row, pick] = [rows[rows.length - 1], picks[value++]];
        if (row.length === SHOWN_VALUES) continue;
        row.push(
          reading === 'ids'
            ? entries.wordAt(pick)
            : entries.stringAt(pick).toString('utf8', 0, SHOWN_BYTES),
        );
      }
  return rows;
}

async function hasEmptyString(file: ParquetFile, { leaf, reading }: Chosen): Promise<boolean> {
  if (leaf.type.kind !== 'text' && leaf.type.kind !== 'binary') return false;
  for (const group of file.groups)
    for await (const batch of readColumn(file, group, leaf, reading))
      if (batch.picks.some((pick) => isEmptyAt(batch, pick))) return true;
  return false;
}

class ParquetTable implements Table {
  readonly origins: Table['origins'];
  private readonly annotations: Annotations;
  private readonly chosen: Chosen[];

  constructor(
    private readonly file: ParquetFile,
    private readonly plan: Plan,
  ) {
    this.annotations = reading('The file', () => new Annotations(file.footer, file.leaves.length));
    this.chosen = chooseColumns(file.leaves, plan, this.annotations);
    for (const { leaf } of this.chosen) file.checkColumn(leaf);
    this.origins = this.chosen.flatMap(({ record, group }) =>
      record ? { name: record.name, namespace: record.namespace, epoch: record.epoch, group } : [],
    );
    // A footer that can't be written again is refused now, before anything is interned.
    const origin = { namespace: '', epoch: '' };
    const outcomes = this.chosen.map((column) => ({ column, hasNulls: false, origin }));
    reading('The file', () => writeStruct(this.footerFor(outcomes)));
  }

  async describe(): Promise<{ dialect: string; rows: unknown[] }> {
    const { file } = this;
    const rows: Record<string, unknown[]>[] = [];
    for (const column of this.chosen)
      for (const [row, values] of (await firstRows(file, column)).entries())
        rows[row] = { ...rows[row], [column.leaf.name]: values };
    return { dialect: `Parquet, ${file.rows} rows in ${file.groups.length} row groups`, rows };
  }

  async *transcode(mapper: Mapper): AsyncGenerator<Piece> {
    const encodings: Encoding[] = [];
    for (const chosen of this.chosen) {
      const column = { ...chosen, turnsOptional: await this.turnsOptional(chosen, mapper) };
      const tally = { unknownCells: 0, hasNulls: false, hasWarnedOfEmpty: false };
      encodings.push({ column, tally, plan: this.plan, takesEmpty: mapper.takesEmpty });
    }
    const piece = (bytes: Uint8Array, rows: number): Piece => {
      const unknownCells = encodings.reduce((sum, { tally }) => sum + tally.unknownCells, 0);
      return { bytes, rows, unknownCells };
    };
    yield piece(PARQUET_MAGIC, 0);
    const output = new FileWriter();
    for await (const { group, results } of readAhead(this.resultsOf(encodings, mapper)))
      for await (const bytes of output.rowGroup(group.rows, this.chunksOf(group, results)))
        yield piece(bytes, group.firstRow + group.rows);
    const outcomes: Outcome[] = [];
    for (const { column, tally } of encodings) {
      const origin = column.reading === 'ids' ? undefined : await mapper.originOf(column.group);
      outcomes.push({ column, hasNulls: tally.hasNulls, origin });
    }
    yield piece(output.end(this.footerFor(outcomes)), this.file.rows);
  }

  close(): void {
    this.file.close();
  }

  /** A required column stays so unless it may get a null, which must be known before it is written. */
  private async turnsOptional(column: Chosen, { takesEmpty }: Mapper): Promise<boolean> {
    const { operation, unknownId, missingId } = this.plan;
    const { leaf } = column;
    if (operation === 'resolve' || leaf.repetition !== Repetition.Required || isMapKey(leaf))
      return false;
    if (operation === 'lookup' && unknownId === undefined) return true;
    return !takesEmpty && missingId === undefined && hasEmptyString(this.file, column);
  }

  /** For each row group, what its chosen columns become, by the indexes of their leaves. */
  private async *resultsOf(
    encodings: readonly Encoding[],
    mapper: Mapper,
  ): AsyncGenerator<{ group: RowGroup; results: Map<number, OutputChunk> }> {
    const { file } = this;
    const groups = [...new Set(encodings.map(({ column }) => column.group))];
    const namespaces = groups.map((group) => {
      const own = encodings.filter(({ column }) => column.group === group);
      return { own, encoded: encodeGroups(file, own, mapper) };
    });
    for (const group of file.groups) {
      const results = new Map<number, OutputChunk>();
      const adding = namespaces.map(async ({ own, encoded }) => {
        const chunks =
          this.plan.operation === 'resolve'
            ? own.map(({ column, tally }) => new DecodedChunk(file, group, column, tally, mapper))
            : ((await encoded.next()).value as OutputChunk[]);
        own.forEach(({ column }, at) => results.set(column.leaf.index, chunks[at]));
      });
      await Promise.all(adding);
      yield { group, results };
    }
  }

  private *chunksOf(group: RowGroup, results: Map<number, OutputChunk>): Generator<OutputChunk> {
    for (const [index, chunk] of group.chunks.entries()) {
      const result = results.get(index);
      if (!result || this.plan.suffix !== undefined) yield copied(this.file, chunk);
      if (result) yield result;
    }
  }

  /** The output's footer, but for its row groups. */
  private footerFor(outcomes: readonly Outcome[]): Struct {
    const { footer } = this.file;
    const columns = outcomes.map(({ column }) => column);
    const doubled = new Set(
      this.plan.suffix === undefined ? [] : columns.map(({ leaf }) => leaf.index),
    );
    const orders = find(footer, FILE.orders)?.flatMap((order, index) =>
      doubled.has(index) ? [order, TYPE_DEFINED_ORDER] : [order],
    );
    return struct(
      [
        [FILE.schema, rewriteSchema(need(footer, FILE.schema), columns)],
        [FILE.rowGroups, []],
        [FILE.pairs, this.annotations.rewritten(outcomes)],
        [FILE.orders, orders],
      ],
      footer,
    );
  }
}

export async function openParquet(source: Source, plan: Plan): Promise<Table> {
  const file = await ParquetFile.open(source);
  try {
    return new ParquetTable(file, plan);
  } catch (error) {
    file.close();
    throw error;
  }
}
