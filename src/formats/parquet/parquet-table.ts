/*
 * Parquet, a row group at a time. Only the chosen columns are decoded. The pages of the others are
 * copied byte for byte, which is how they keep their types and values whatever those are.
 */
import { encodeIds } from '../../client/interner/framing.js';
import { WORD_BYTES } from '../../allocators/primitives/heap.js';
import { readAhead } from '../../wire/text/blocks.js';
import {
  type Mapper,
  type Piece,
  type Plan,
  SHOWN_ROWS,
  type Source,
  type Table,
} from '../table.js';
import { binariesOf, rewriteAnnotations } from './annotations.js';
import { mapChunks, type Part, ValueError } from './map-chunks.js';
import { PARQUET_MAGIC, ParquetFile, reading } from './parquet-file.js';
import { readChunk } from './read-chunk.js';
import { chooseLeaves, type Chosen, type Leaf, leavesOf, rewriteSchema } from './schema.js';
import { CHUNK, FILE, GROUP, META, need, type Struct, struct, writeStruct } from './thrift.js';
import { writeChunk } from './write-chunk.js';

interface RowGroup {
  readonly chunks: Struct[];
  readonly rows: number;
  /** The rows before it. */
  readonly firstRow: number;
}

/** A chunk's metadata, for pages that have moved. Indexes and Bloom filters are not copied. */
function moved(meta: Struct, byBytes: bigint, hasDictionary: boolean): Struct {
  const dictionaryOffset = hasDictionary ? need(meta, META.dictionaryOffset) + byBytes : undefined;
  const dropped = [META.indexOffset, META.bloomOffset, META.bloomBytes, META.geospatial];
  return struct(
    [
      [META.dataOffset, need(meta, META.dataOffset) + byBytes],
      [META.dictionaryOffset, dictionaryOffset],
      ...dropped.map((each): [typeof each, undefined] => [each, undefined]),
    ],
    meta,
  );
}

class ParquetTable implements Table {
  private readonly withNulls = new Set<Leaf>();
  private readonly emptied = new Set<Leaf>();

  constructor(
    private readonly file: ParquetFile,
    private readonly footer: Struct,
    private readonly groups: RowGroup[],
    private readonly chosen: Chosen[],
    private readonly warn: Plan['warn'],
  ) {}

  async describe(): Promise<{ dialect: string; rows: unknown[] }> {
    const rows: Record<string, unknown[]>[] = [];
    for (const { leaf, chunk } of this.groups.length > 0 ? await this.read(this.groups[0]) : []) {
      const { definitions, repetitions, picks, entries } = chunk;
      for (let slot = 0, value = 0, row = -1; slot < definitions.length; slot++) {
        if (repetitions[slot] === 0 && ++row === SHOWN_ROWS) break;
        const values = ((rows[row] ??= {})[leaf.name] ??= []);
        if (definitions[slot] !== leaf.maxDefinition) continue;
        const bytes = entries.at(picks[value++]);
        values.push(
          entries.holds === 'ids' ? bytes.readUInt32LE() : bytes.toString('utf8', WORD_BYTES),
        );
      }
    }
    const count = this.groups.reduce((sum, group) => sum + group.rows, 0);
    return { dialect: `Parquet, ${count} rows in ${this.groups.length} row groups`, rows };
  }

  async *transcode(mapper: Mapper): AsyncGenerator<Piece> {
    yield { bytes: PARQUET_MAGIC, rows: 0 };
    let offset = BigInt(PARQUET_MAGIC.length);
    let rows = 0;
    const written: Struct[] = [];
    // The store works on one row group while the last is written, and the next is read.
    for await (const { group, replaced } of readAhead(this.replaceEach(mapper))) {
      const chunks: Struct[] = [];
      let plainBytes = 0n;
      rows += group.rows;
      for (const [index, source] of group.chunks.entries()) {
        const { bytes, meta } = await this.written(source, replaced.get(index), offset);
        yield { bytes, rows };
        chunks.push(
          struct([
            [CHUNK.offset, offset],
            [CHUNK.meta, meta],
          ]),
        );
        offset += BigInt(bytes.length);
        plainBytes += need(meta, META.plainBytes);
      }
      written.push(
        struct([
          [GROUP.chunks, chunks],
          [GROUP.bytes, plainBytes],
          [GROUP.rows, BigInt(group.rows)],
        ]),
      );
    }
    const footer = await reading('The footer', () => this.footerFor(written));
    yield { bytes: Buffer.concat([footer, encodeIds([footer.length]), PARQUET_MAGIC]), rows };
  }

  footerFor(groups: Struct[]): Uint8Array {
    const { footer, chosen } = this;
    return writeStruct(
      struct(
        [
          [FILE.schema, rewriteSchema(need(footer, FILE.schema), chosen)],
          [FILE.rowGroups, groups],
          [FILE.pairs, rewriteAnnotations(footer, chosen, this.withNulls)],
        ],
        footer,
      ),
    );
  }

  private async written(
    source: Struct,
    part: Part | undefined,
    offset: bigint,
  ): Promise<{ bytes: Buffer; meta: Struct }> {
    const old = need(source, CHUNK.meta);
    if (part) {
      const { bytes, meta } = await writeChunk(part.chunk, part.leaf, old);
      return { bytes, meta: moved(meta, offset, need(meta, META.dataOffset) > 0n) };
    }
    const { bytes, start } = await reading('A column', () => this.file.chunk(source));
    return { bytes, meta: moved(old, offset - start, start < need(old, META.dataOffset)) };
  }

  private async read({ chunks, rows, firstRow }: RowGroup): Promise<Part[]> {
    const parts: Part[] = [];
    for (const leaf of this.chosen) {
      const chunk = await reading(
        `The column "${leaf.name}", in the row group from row ${firstRow + 1},`,
        async () => {
          const { bytes } = await this.file.chunk(chunks[leaf.index]);
          return readChunk(bytes, leaf, need(chunks[leaf.index], CHUNK.meta), rows);
        },
      );
      parts.push({ leaf, chunk });
    }
    return parts;
  }

  private async *replaceEach(
    mapper: Mapper,
  ): AsyncGenerator<{ group: RowGroup; replaced: Map<number, Part> }> {
    for await (const { group, parts } of readAhead(this.readEach()))
      yield { group, replaced: await this.replace(group, parts, mapper) };
  }

  private async *readEach(): AsyncGenerator<{ group: RowGroup; parts: Part[] }> {
    for (const group of this.groups) yield { group, parts: await this.read(group) };
  }

  /** By the index of their leaves. */
  private async replace(
    group: RowGroup,
    parts: Part[],
    mapper: Mapper,
  ): Promise<Map<number, Part>> {
    const replaced = new Map<number, Part>();
    const mapping = [...new Set(parts.map(({ leaf }) => leaf.group))].map(async (namespace) => {
      const own = parts.filter(({ leaf }) => leaf.group === namespace);
      const { chunks, emptied } = await mapChunks(own, group.rows, mapper);
      for (const leaf of emptied.filter((each) => !this.emptied.has(each))) {
        this.emptied.add(leaf);
        this.warn(
          `The column "${leaf.name}" has empty strings, which become null. With --allow-empty they get an id.`,
        );
      }
      chunks.forEach((chunk, at) => {
        const { leaf } = own[at];
        if (chunk.picks.length < chunk.definitions.length) this.withNulls.add(leaf);
        replaced.set(leaf.index, { leaf, chunk });
      });
    });
    await Promise.all(mapping).catch((error: unknown) => {
      if (!(error instanceof ValueError)) throw error;
      throw new Error(
        `Row ${group.firstRow + error.row + 1}, column "${error.leaf.name}": ${error.message}`,
      );
    });
    return replaced;
  }
}

function rowGroupsOf(footer: Struct): RowGroup[] {
  let firstRow = 0;
  const groups = need(footer, FILE.rowGroups).map((group) => {
    const rows = Number(need(group, GROUP.rows));
    return { chunks: need(group, GROUP.chunks), rows, firstRow: (firstRow += rows) - rows };
  });
  return groups.filter(({ rows }) => rows > 0);
}

export async function openParquet(source: Source, plan: Plan): Promise<Table> {
  const file = await ParquetFile.open(source);
  const { footer, leaves, groups, binaries } = await reading('The footer', async () => {
    const read = await file.footer();
    return {
      footer: read,
      leaves: leavesOf(need(read, FILE.schema)),
      groups: rowGroupsOf(read),
      binaries: binariesOf(read),
    };
  });
  const table = new ParquetTable(
    file,
    footer,
    groups,
    chooseLeaves(leaves, plan, binaries),
    plan.warn,
  );
  // A footer that can't be written again is refused now, before anything is interned.
  await reading('The footer', () => table.footerFor([]));
  return table;
}
