/*
 * Reads one column of one row group in small batches. Memory holds the column's dictionary, one page
 * and one batch, however many values the row group has or states.
 */
import { setImmediate } from 'node:timers/promises';
import { WORD_BYTES } from '../../allocators/primitives/heap.js';
import { ByteReader } from './byte-reader.js';
import { Entries } from './entries.js';
import { checkLimit, MAX_DICTIONARY_VALUES } from './limits.js';
import { DATA, DATA_V2, Encoding, META, PAGE, PageType } from './metadata.js';
import { type Page, PageReader } from './pages.js';
import { faultAt, type ParquetFile, type RowGroup } from './parquet-file.js';
import { bitsFor, RunDecoder } from './run-decoder.js';
import type { Leaf } from './schema.js';
import { find, need, needSize } from './thrift.js';
import { BATCH_SLOTS, type Reading, valuesOf } from './values.js';

const IN_ORDER = Uint32Array.from({ length: BATCH_SLOTS }, (_, index) => index);

/** Each slot has a definition level, and a repetition level that is 0 where it starts a row. */
export interface Levels {
  readonly definitions: Uint8Array;
  readonly repetitions: Uint8Array;
}

/**
 * A slot whose definition level is the leaf's greatest has a value: the entry that the next of
 * `picks` names. A row of lists may go on in the next batch.
 */
export interface Batch extends Levels {
  readonly picks: Uint32Array;
  readonly entries: Entries;
  /** Whether `entries` is the dictionary that the batches of this row group share. */
  readonly isDictionary: boolean;
  /** The rows of the file that start before this batch. */
  readonly rowsBefore: number;
}

/** A data page of either version, ready to be decoded. */
interface DataPage {
  readonly repetitions: ByteReader;
  readonly definitions: ByteReader;
  readonly values: ByteReader;
  readonly encoding: number;
}

type PickReader = (count: number) => Pick<Batch, 'picks' | 'entries' | 'isDictionary'>;

function countOf(levels: Uint8Array, wanted: number): number {
  let count = 0;
  for (let at = 0; at < levels.length; at++) if (levels[at] === wanted) count++;
  return count;
}

function levelReader(input: ByteReader, max: number): (count: number) => Uint8Array {
  const runs = new RunDecoder(input, bitsFor(max));
  return (count) => {
    const levels = new Uint8Array(count);
    if (max > 0 && runs.read(levels) > max)
      throw new Error('a page has a level that its schema does not allow');
    return levels;
  };
}

class ChunkReader {
  private readonly pages: PageReader;
  private leftSlots: number;
  private rows = 0;
  private dictionary: Entries | undefined;

  constructor(
    private readonly file: ParquetFile,
    private readonly group: RowGroup,
    private readonly leaf: Leaf,
    private readonly reading: Reading,
  ) {
    const chunk = group.chunks[leaf.index];
    this.pages = new PageReader(file, chunk);
    this.leftSlots = needSize(chunk.meta, META.values);
  }

  async *batches(): AsyncGenerator<Batch> {
    while (this.leftSlots > 0) {
      const page = this.pages.next();
      const type = need(page.header, PAGE.type);
      if (type === PageType.Dictionary) await this.readDictionary(page);
      if (type !== PageType.Data && type !== PageType.DataV2) continue;
      const isFirstVersion = type === PageType.Data;
      const slots = needSize(
        need(page.header, isFirstVersion ? PAGE.data : PAGE.dataV2),
        DATA.values,
      );
      if (slots > this.leftSlots) throw new Error('its pages hold more values than it states');
      this.leftSlots -= slots;
      if (slots === 0) continue;
      const data = await (isFirstVersion ? this.firstVersion(page) : this.secondVersion(page));
      for (const batch of this.batchesOf(data, slots)) {
        yield batch;
        // The store's answers, and signals, wait for the event loop.
        await setImmediate();
      }
    }
    if (this.rows < this.group.rows) throw new Error('it has fewer rows than its row group');
  }

  private async readDictionary(page: Page): Promise<void> {
    if (this.dictionary) throw new Error('it has two dictionaries');
    const count = needSize(need(page.header, PAGE.dictionary), DATA.values);
    checkLimit(count, MAX_DICTIONARY_VALUES, `its dictionary states ${count} values`);
    const column = { type: this.leaf.type, reading: this.reading };
    this.dictionary =
      count === 0
        ? new Entries()
        : valuesOf(await this.pages.inflate(page), Encoding.Plain, column, count).read(count);
  }

  /** The levels are compressed with the values, and each kind starts with its length. */
  private async firstVersion(page: Page): Promise<DataPage> {
    const header = need(page.header, PAGE.data);
    const values = await this.pages.inflate(page);
    const levels = (max: number, encoding: number | undefined): ByteReader => {
      if (max > 0 && encoding !== Encoding.Rle)
        throw new Error('its levels are not run-length encoded, as they are since Parquet 2');
      return values.split(max > 0 ? values.littleEndian(WORD_BYTES) : 0);
    };
    return {
      repetitions: levels(this.leaf.maxRepetition, find(header, DATA.repetitionEncoding)),
      definitions: levels(this.leaf.maxDefinition, find(header, DATA.definitionEncoding)),
      values,
      encoding: need(header, DATA.encoding),
    };
  }

  /** The levels are never compressed, and the header has their lengths. */
  private async secondVersion(page: Page): Promise<DataPage> {
    const header = need(page.header, PAGE.dataV2);
    const stored = new ByteReader(page.stored, 'a page');
    const repetitions = stored.split(needSize(header, DATA_V2.repetitionBytes));
    const definitions = stored.split(needSize(header, DATA_V2.definitionBytes));
    const isPlain = find(header, DATA_V2.isCompressed) === false || stored.leftBytes === 0;
    const values = isPlain ? stored : await this.pages.inflate(page, stored.offset);
    return { repetitions, definitions, values, encoding: need(header, DATA_V2.encoding) };
  }

  private *batchesOf(page: DataPage, slots: number): Generator<Batch> {
    const { leaf, group } = this;
    const nextRepetitions = levelReader(page.repetitions, leaf.maxRepetition);
    const nextDefinitions = levelReader(page.definitions, leaf.maxDefinition);
    const { batchCount, nextPicks } = this.picksOf(page, slots);
    for (let left = slots; left > 0; left -= batchCount) {
      const count = Math.min(left, batchCount);
      const repetitions = nextRepetitions(count);
      const definitions = nextDefinitions(count);
      if (this.rows === 0 && repetitions[0] > 0) throw new Error('it starts inside a row');
      const rowsBefore = group.firstRow + this.rows;
      this.rows += leaf.maxRepetition === 0 ? count : countOf(repetitions, 0);
      if (this.rows > group.rows) throw new Error('it has more rows than its row group');
      const values = nextPicks(countOf(definitions, leaf.maxDefinition));
      yield { repetitions, definitions, rowsBefore, ...values };
    }
  }

  private picksOf(page: DataPage, slots: number): { batchCount: number; nextPicks: PickReader } {
    if (page.encoding === Encoding.RleDictionary || page.encoding === Encoding.PlainDictionary)
      return { batchCount: BATCH_SLOTS, nextPicks: this.dictionaryPicks(page.values) };
    const column = { type: this.leaf.type, reading: this.reading };
    const values = valuesOf(page.values, page.encoding, column, slots);
    this.file.countExpanded(values.expandedBytes ?? 0);
    const nextPicks: PickReader = (count) => ({
      picks: IN_ORDER.subarray(0, count),
      entries: count === 0 ? new Entries() : values.read(count),
      isDictionary: false,
    });
    return { batchCount: values.batchCount, nextPicks };
  }

  private dictionaryPicks(input: ByteReader): PickReader {
    const entries = (this.dictionary ??= new Entries());
    const bits = input.leftBytes > 0 ? input.byte() : 0;
    const runs = new RunDecoder(input, bits);
    return (count) => {
      const picks = new Uint32Array(count);
      const greatest = bits > 0 ? runs.read(picks) : 0;
      if (count > 0 && greatest >= entries.count)
        throw new Error('a value is not in its dictionary');
      return { picks, entries, isDictionary: true };
    };
  }
}

/** The caller has passed `leaf` to `file.checkColumn`. */
export async function* readColumn(
  file: ParquetFile,
  group: RowGroup,
  leaf: Leaf,
  reading: Reading,
): AsyncGenerator<Batch> {
  try {
    yield* new ChunkReader(file, group, leaf, reading).batches();
  } catch (error) {
    throw faultAt(
      `The column "${leaf.name}", in the row group from row ${group.firstRow + 1},`,
      error,
    );
  }
}

/** The row and the column of the value at `index` among a batch's picks, to start a message. */
export function placeOf(batch: Batch, leaf: Leaf, index: number): string {
  let row = batch.rowsBefore;
  for (let slot = 0, left = index; left >= 0 && slot < batch.definitions.length; slot++) {
    if (batch.repetitions[slot] === 0) row++;
    if (batch.definitions[slot] === leaf.maxDefinition) left--;
  }
  return `Row ${row}, column "${leaf.name}"`;
}
