/* Writes the ids of one column in one row group, with a dictionary where its strings had one. */
import { WORD_BYTES } from '../../allocators/primitives/heap.js';
import { MISSING } from '../../wire/wire.js';
import type { Plan } from '../table.js';
import { type Chosen, writerFor } from './choose.js';
import { Repetition } from './metadata.js';
import type { RowGroup } from './parquet-file.js';
import { type Batch, placeOf } from './read-column.js';
import { isMapKey } from './schema.js';
import { bytesOf, type ChunkWriter, type OutputChunk } from './write-chunk.js';

/** What all the row groups of a column have met so far. */
export interface Tally {
  unknownCells: number;
  hasNulls: boolean;
  hasWarnedOfEmpty: boolean;
}

export interface Encoding {
  readonly column: Chosen;
  readonly tally: Tally;
  readonly plan: Pick<Plan, 'unknownId' | 'missingId' | 'warn'>;
  readonly takesEmpty: boolean;
}

export class IdChunk {
  private readonly writer: ChunkWriter;
  private readonly isNullable: boolean;
  /** What to write for a string that has no id, and for a missing value. MISSING writes a null. */
  private readonly unknownId: number;
  private readonly missingId: number;
  /** The ids of the input's dictionary, once a batch has used it. */
  private dictionaryIds: Uint32Array | undefined;

  constructor(
    private readonly encoding: Encoding,
    group: RowGroup,
  ) {
    const { column, plan } = encoding;
    this.writer = writerFor(column, group);
    // An id that stands in for several keys could give a map one key twice.
    const isKey = isMapKey(column.leaf);
    this.isNullable =
      !isKey && (column.turnsOptional || column.leaf.repetition === Repetition.Optional);
    this.unknownId = isKey ? MISSING : (plan.unknownId ?? MISSING);
    this.missingId = isKey ? MISSING : (plan.missingId ?? MISSING);
  }

  /** Call it for an empty string that can have no id, before the rest of its row is interned. */
  checkEmpty(batch: Batch, value: number): void {
    const { column, tally, plan } = this.encoding;
    if (this.missingId !== MISSING || tally.hasWarnedOfEmpty) return;
    const place = placeOf(batch, column.leaf, value);
    if (!this.isNullable)
      throw new Error(
        `${place}: The string is empty, and ${this.whyNoNull()}. With --allow-empty it gets an id.`,
      );
    tally.hasWarnedOfEmpty = true;
    plan.warn(
      `${place}: The column has empty strings, which become null. With --allow-empty they get an id.`,
    );
  }

  /** `ids` has the store's answer for each of the batch's entries that it uses. */
  add(batch: Batch, ids: Uint32Array): Promise<void> {
    const { column, tally, takesEmpty } = this.encoding;
    const { definitions, picks, entries } = batch;
    const { maxDefinition, repetition } = column.leaf;
    const present = maxDefinition + Number(column.turnsOptional);
    const fillsNulls = this.missingId !== MISSING && repetition === Repetition.Optional;
    const levels = { ...batch, definitions: definitions.slice() };
    const output = new Uint32Array(definitions.length);
    let count = 0;
    for (let slot = 0, value = 0; slot < definitions.length; slot++) {
      const hasValue = definitions[slot] === maxDefinition;
      if (!hasValue && !(fillsNulls && definitions[slot] === maxDefinition - 1)) continue;
      let pick = hasValue ? picks[value++] : 0;
      let id = hasValue ? ids[pick] : MISSING;
      if (id === MISSING) {
        const isMissing = !hasValue || (!takesEmpty && isEmptyAt(batch, pick));
        id = isMissing ? this.missingId : this.unknownId;
        pick = entries.count + Number(isMissing);
        if (!isMissing) tally.unknownCells++;
        if (id === MISSING && !this.isNullable) throw this.unknownError(batch, value - 1);
      }
      levels.definitions[slot] = id === MISSING ? present - 1 : present;
      if (id !== MISSING) output[count++] = batch.isDictionary ? pick : id;
    }
    tally.hasNulls ||= count < definitions.length;
    const values = output.subarray(0, count);
    if (!batch.isDictionary) return this.writer.addPlain(levels, bytesOf(values));
    this.dictionaryIds = ids;
    return this.writer.addIndexes(levels, values, ids.length + this.standIns.length);
  }

  /**
   * The output's dictionary is in the order of the input's, which is that of a category's values,
   * and ends with the stand-ins. An entry that got no id is never used, and holds 0.
   */
  async finish(): Promise<OutputChunk> {
    const { writer, dictionaryIds, standIns } = this;
    if (dictionaryIds) {
      const ids = new Uint32Array(dictionaryIds.length + standIns.length);
      ids.set(dictionaryIds);
      ids.set(standIns, dictionaryIds.length);
      await writer.setDictionary(bytesOf(ids.map((id) => (id === MISSING ? 0 : id))), ids.length);
    }
    return writer.whole();
  }

  private get standIns(): number[] {
    const ids = [this.unknownId, this.missingId];
    return ids.some((id) => id !== MISSING) ? ids : [];
  }

  private whyNoNull(): string {
    return isMapKey(this.encoding.column.leaf)
      ? "a map's key can't be null or share an id with another"
      : "this older kind of list can't hold a null";
  }

  private unknownError(batch: Batch, value: number): Error {
    const { leaf } = this.encoding.column;
    const remedy = isMapKey(leaf)
      ? 'Encode the keys without --known-only'
      : 'Pass --unknown with an id';
    return new Error(
      `${placeOf(batch, leaf, value)}: The string has no id, and ${this.whyNoNull()}. ${remedy}.`,
    );
  }
}

export function isEmptyAt({ entries: { offsets } }: Batch, pick: number): boolean {
  return offsets[pick + 1] - offsets[pick] === WORD_BYTES;
}
