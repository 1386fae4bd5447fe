/* A table of ids and strings that has been read to its end, and is held until it can be stored. */
import { MISSING } from '../../wire/wire.js';
import { formatCount } from '../terminal.js';
import { ExternalSort } from './external-sort.js';
import { Fingerprints } from './fingerprints.js';
import { Places, quoted } from './places.js';
import { findRepeats } from './repeated-strings.js';
import {
  type Batch,
  LENGTH,
  pack,
  PLACE,
  rowEnd,
  type Rows,
  stringAt,
  WordBuffer,
} from './rows.js';

/** One row's string, and where it was. */
export interface PlacedString {
  readonly string: Buffer;
  readonly place: number;
}

export class GatheredTable {
  readonly places = new Places();
  rowCount = 0;
  /** The first of the longest strings, and the first empty one. A store may take neither. */
  longest: PlacedString | undefined;
  empty: PlacedString | undefined;
  /** The rows that have an id and no string. */
  readonly withoutString = { count: 0, firstPlace: 0 };
  private readonly byId: ExternalSort;
  private readonly fingerprints: Fingerprints;
  private readonly packed = new WordBuffer();
  private placesBefore = 0;
  private lastPlace = 0;

  /** Tests give small sizes, so that a small table is spilled. */
  constructor(private readonly sizes: { runBytes?: number; pageWords?: number } = {}) {
    this.byId = new ExternalSort(sizes.runBytes);
    this.fingerprints = new Fingerprints(sizes.pageWords);
  }

  /** The batches that follow are of this file. */
  startFile(path: string | undefined, unit: 'line' | 'row'): void {
    this.placesBefore = this.lastPlace;
    this.places.addFile({ path, unit, placesBefore: this.placesBefore });
  }

  add(batch: Batch): void {
    const rows = pack(batch, this.placesBefore, this.packed);
    this.lastPlace = Math.max(this.lastPlace, this.placesBefore + (batch.lines.at(-1) ?? 0));
    this.rowCount += batch.ids.length;
    this.noteUnusualStrings(rows);
    this.byId.add(rows);
    this.fingerprints.add(rows);
  }

  /** Call it once, after the last batch. */
  async checkStringsDiffer(): Promise<void> {
    const mayRepeat = await this.fingerprints.hasRepeat();
    this.fingerprints.close();
    if (!mayRepeat) return;
    const { earliest, count } = await findRepeats(this.inOrderOfIds(), this.sizes.runBytes);
    if (!earliest) return;
    const { string, first, second } = earliest;
    const total = count > 1 ? ` In all, ${formatCount(count)} rows repeat a string.` : '';
    throw new Error(
      `${this.places.heading(second)}: The string ${quoted(string)} comes twice: it is also on ${this.places.describe(first, second)}. A string can have only one id.${total}`,
    );
  }

  /** Each block is good until the next is asked for. */
  inOrderOfIds(): AsyncGenerator<Rows> {
    return this.byId.sorted();
  }

  close(): void {
    this.byId.close();
    this.fingerprints.close();
  }

  private noteUnusualStrings(rows: Rows): void {
    const placed = (row: number): PlacedString => ({
      string: Buffer.from(stringAt(rows, row)),
      place: rows[row + PLACE],
    });
    let mostBytes = this.longest?.string.length ?? 0;
    for (let row = 0; row < rows.length; row = rowEnd(rows, row)) {
      const length = rows[row + LENGTH];
      if (length === MISSING) {
        if (this.withoutString.count++ === 0) this.withoutString.firstPlace = rows[row + PLACE];
      } else if (length === 0) {
        this.empty ??= placed(row);
      } else if (length > mostBytes) {
        [this.longest, mostBytes] = [placed(row), length];
      }
    }
  }
}
