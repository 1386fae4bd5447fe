/* Checks a gathered table's ids, and that the namespace can take the table, before any of it is stored. */
import { encodeValues } from '../../client/interner/framing.js';
import type { Session } from '../../client/interner/session.js';
import { type InterndError, isCode } from '../../wire/errors.js';
import { WORD_BYTES } from '../../wire/frames.js';
import { MISSING, type NamespaceInfo } from '../../wire/wire.js';
import { send } from '../send.js';
import { formatCount } from '../terminal.js';
import { liveEntries } from './live-entries.js';
import type { GatheredTable } from './gathered-table.js';
import { quoted } from './places.js';
import { firstRowFrom, KEY, LENGTH, PLACE, rowEnd, type Rows, stringAt, unpack } from './rows.js';

/** What a table would do to a namespace. */
export class Survey {
  /** The rows with a string that the namespace has already, under the same id. */
  known = 0;
  /** The strings that are new, and their bytes. */
  strings = 0;
  bytes = 0;
  /** The ids from the namespace's next one on that no row has, and the first run of them. */
  gapIds = 0;
  firstGap: { firstId: number; endId: number; nextPlace: number } | undefined;
  /** The table's lowest id and its highest so far. Both are -1 before the first row. */
  firstId = -1;
  lastId = -1;
  private lastPlace = 0;

  constructor(
    private readonly table: GatheredTable,
    /** The namespace's next id. */
    readonly nextId: number,
    /** The least that its next id is to be afterwards. */
    private readonly wantedNextId = 0,
  ) {}

  /** The namespace's next id after the import. */
  get endId(): number {
    return Math.max(this.nextId, this.lastId + 1, this.wantedNextId);
  }

  /** The ids that the import would retire: all that it adds with no string. */
  get retired(): number {
    return this.endId - this.nextId - this.strings;
  }

  /** Takes the next rows in the order of their ids. Throws if an id comes twice. */
  add(rows: Rows): void {
    if (this.firstId < 0 && rows.length > 0) this.firstId = rows[KEY];
    for (let row = 0; row < rows.length; row = rowEnd(rows, row)) {
      const id = rows[row + KEY];
      const place = rows[row + PLACE];
      const length = rows[row + LENGTH];
      if (id === this.lastId) throw this.repeated(id, place);
      const expected = Math.max(this.nextId, this.lastId + 1);
      if (id > expected) {
        this.gapIds += id - expected;
        this.firstGap ??= { firstId: expected, endId: id, nextPlace: place };
      }
      this.lastId = id;
      this.lastPlace = place;
      if (length === MISSING) continue;
      if (id < this.nextId) {
        this.known++;
      } else {
        this.strings++;
        this.bytes += length;
      }
    }
  }

  private repeated(id: number, place: number): Error {
    const { places } = this.table;
    const [first, second] = [Math.min(place, this.lastPlace), Math.max(place, this.lastPlace)];
    return new Error(
      `${places.heading(second)}: Id ${id} comes twice: it is also on ${places.describe(first, second)}. An id can stand for only one string.`,
    );
  }
}

/** Compares a table with the ids that a namespace has given. */
export class NamespaceCheck {
  constructor(
    private readonly table: GatheredTable,
    private readonly session: Session,
    private readonly info: NamespaceInfo,
  ) {}

  /** Asks the store whether it takes the longest string, and the empty one. */
  async checkLimits(): Promise<void> {
    const { longest, empty, places } = this.table;
    for (const { string, place } of [longest ?? [], empty ?? []].flat()) {
      await this.session
        .batch('lookup', 'frames', encodeValues([string]))
        .catch((error: unknown) => {
          const problem = limitMessage(error);
          throw problem ? new Error(`${places.heading(place)}: ${problem}`) : error;
        });
    }
  }

  /** The namespace must have each row already, or have neither its id nor its string. */
  async checkRows(rows: Rows): Promise<void> {
    const { strings: nextId, deleted } = this.info;
    const firstNew = firstRowFrom(rows, nextId);
    if (firstNew > 0) await this.checkKnown(rows.subarray(0, firstNew));
    if (firstNew < rows.length && nextId > deleted) await this.checkNew(rows.subarray(firstNew));
  }

  checkQuota({ strings, bytes }: Survey): void {
    const { info } = this;
    for (const [added, used, most, unit] of [
      [strings, info.strings - info.deleted, info.maxStrings, 'strings'],
      [bytes, info.bytes, info.maxBytes, 'bytes'],
    ] as const) {
      if (added === 0 || most === null || used + added <= most) continue;
      throw new Error(
        `The table would bring the namespace to ${formatCount(used + added)} ${unit}, and its quota is ${formatCount(most)}. Raise it with internd namespaces set.`,
      );
    }
  }

  /** How many ids in the gaps between the table's rows stand for strings in the namespace. */
  async countLiveInGaps({ firstId, lastId, nextId, known }: Survey): Promise<number> {
    const endId = Math.min(lastId, nextId - 1) + 1;
    if (endId - firstId <= known || firstId < 0) return 0;
    let live = 0;
    for await (const { ids } of liveEntries(this.session.export(firstId, false))) {
      const past = ids.findIndex((id) => id >= endId);
      live += past < 0 ? ids.length : past;
      if (past >= 0) break;
    }
    return live - known;
  }

  private async checkKnown(rows: Rows): Promise<void> {
    const { ids, strings } = unpack(rows);
    const answer = await send(this.session, 'resolve', 'frames', ids);
    if (answer.equals(strings)) return;
    for (let row = 0, at = 0; row < rows.length; row = rowEnd(rows, row)) {
      const id = rows[row + KEY];
      const length = answer.readUInt32LE(at);
      at += WORD_BYTES;
      const here = answer.subarray(at, length === MISSING ? at : (at += length));
      if (length === rows[row + LENGTH] && here.equals(stringAt(rows, row))) continue;
      const problem =
        length === MISSING
          ? `Id ${id} has been retired here, and is never given again.`
          : `Id ${id} already stands for ${quoted(here)} here.`;
      throw this.conflict(rows[row + PLACE], problem);
    }
  }

  private async checkNew(rows: Rows): Promise<void> {
    const answer = await send(this.session, 'lookup', 'frames', unpack(rows).strings);
    for (let row = 0, at = 0; row < rows.length; row = rowEnd(rows, row), at += WORD_BYTES) {
      const id = answer.readUInt32LE(at);
      if (id === MISSING) continue;
      const problem = `The string ${quoted(stringAt(rows, row))} already has id ${id} here, and not ${rows[row + KEY]}.`;
      throw this.conflict(rows[row + PLACE], problem);
    }
  }

  private conflict(place: number, problem: string): Error {
    return new Error(
      `${this.table.places.heading(place)}: ${problem} Import into a new namespace, or one that agrees with the table.`,
    );
  }
}

function limitMessage(error: unknown): string | undefined {
  if (isCode(error, 'EMPTY_STRING'))
    return 'The string is empty. Leave the row out, or pass --allow-empty to the store.';
  const isTooLong = isCode(error, 'STRING_TOO_LONG') || isCode(error, 'BODY_TOO_LARGE');
  return isTooLong ? (error as InterndError).message : undefined;
}
