/*
 * Sends the values of a row group to one namespace. They go row by row, left to right, as those of
 * any other format do, but a value of a dictionary goes only the first time that it is met.
 */
import { isUtf8 } from 'node:buffer';
import { setImmediate } from 'node:timers/promises';
import { KIB, WORD_BYTES } from '../../allocators/primitives/heap.js';
import { InterndError, messageOf } from '../../wire/errors.js';
import { MAX_ID, MISSING } from '../../wire/wire.js';
import type { Mapper } from '../table.js';
import { type Chunk, rowOfValue } from './read-chunk.js';
import type { Chosen, Leaf } from './schema.js';
import { ELEMENT, find, Repetition } from './thrift.js';
import { Entries } from './values.js';

/** Each request waits for a sync, so they are as large as they can be without counting as bulk. */
const REQUEST_BYTES = 1000 * KIB;

/** In place of an entry's place among the answers. */
const UNSENT = -1;
const NO_ANSWER = -2;

export interface Part {
  readonly leaf: Chosen;
  readonly chunk: Chunk;
}

/** Its message lacks the place, which only the caller can put in words. */
export class ValueError extends Error {
  constructor(
    readonly leaf: Leaf,
    /** From 0, in the row group. */
    readonly row: number,
    message: string,
  ) {
    super(message);
  }
}

/** One column's way through the row group. */
class Cursor {
  /** For each entry, its place among all that were sent. */
  readonly places: Int32Array;
  hasEmpty = false;
  private slot = 0;
  private value = 0;

  constructor(
    readonly part: Part,
    private readonly takesEmpty: boolean,
  ) {
    this.places = new Int32Array(part.chunk.entries.count).fill(UNSENT);
  }

  /** Adds the next row's new values to a request that `sent` values have gone before. */
  row(request: Entries, sent: number): void {
    const { definitions, repetitions, picks, entries } = this.part.chunk;
    const { places } = this;
    do {
      if (definitions[this.slot++] !== this.part.leaf.maxDefinition) continue;
      const pick = picks[this.value++];
      if (places[pick] !== UNSENT) continue;
      const isWord = entries.offsets[pick + 1] - entries.offsets[pick] === WORD_BYTES;
      if (isWord && entries.holds === 'ids') {
        if (entries.bytes.readUInt32LE(pick * WORD_BYTES) > MAX_ID)
          throw this.errorAt(this.value - 1, 'This is not an id.');
      } else if (isWord && !this.takesEmpty) {
        places[pick] = NO_ANSWER;
        this.hasEmpty = true;
        continue;
      }
      places[pick] = sent + request.count;
      request.push(entries, pick);
    } while (this.slot < repetitions.length && repetitions[this.slot] > 0);
  }

  errorAt(value: number, message: string): ValueError {
    const { chunk, leaf } = this.part;
    return new ValueError(leaf, rowOfValue(chunk, leaf, value), message);
  }

  /** The error of the value that was sent at `place`, if it is this column's. */
  errorOf(place: number, message: string): ValueError | undefined {
    const pick = this.places.indexOf(place);
    return pick < 0 ? undefined : this.errorAt(this.part.chunk.picks.indexOf(pick), message);
  }

  /** The chunk with its answers as its entries. A value that has none becomes null. */
  replaced(answers: Entries): Chunk {
    const { leaf, chunk } = this.part;
    const { definitions, picks } = chunk;
    const { entries, renumbered } = this.ownAnswers(answers);
    const { maxDefinition, turnsOptional } = leaf;
    const isNullable =
      turnsOptional || find(leaf.element, ELEMENT.repetition) === Repetition.Optional;
    let kept = 0;
    for (let slot = 0, value = 0; slot < definitions.length; slot++) {
      if (definitions[slot] !== maxDefinition) continue;
      const pick = renumbered[picks[value++]];
      if (pick >= 0) picks[kept++] = pick;
      else if (!isNullable)
        throw this.errorAt(
          value - 1,
          'The string is empty or unseen, and the column can have no null. For an empty one, pass --allow-empty.',
        );
      definitions[slot] += Number(turnsOptional) - Number(pick < 0);
    }
    return { ...chunk, entries, picks: picks.subarray(0, kept) };
  }

  private ownAnswers(answers: Entries): { entries: Entries; renumbered: Int32Array } {
    const { places } = this;
    const { becomes } = this.part.leaf;
    // Only a column that may get a dictionary needs its answers apart from the other columns'.
    const isApart = 2 * places.length <= this.part.chunk.picks.length;
    const entries = isApart ? new Entries(answers.holds) : answers;
    const renumbered = new Int32Array(places.length).fill(NO_ANSWER);
    const { view } = answers;
    for (let pick = 0; pick < places.length; pick++) {
      const place = places[pick];
      if (place < 0) continue;
      if (view.getUint32(answers.offsets[place], true) === MISSING) {
        if (becomes === 'id') continue;
        throw this.errorOf(
          place,
          'No string has this id: it was never given, or has been deleted.',
        ) as Error;
      }
      if (becomes === 'string' && !isText(answers, place))
        throw this.errorOf(
          place,
          'The string of this id is not UTF-8. Get it with internd resolve -0.',
        ) as Error;
      renumbered[pick] = isApart ? entries.count : place;
      if (isApart) entries.push(answers, place);
    }
    return { entries, renumbered };
  }
}

/** Adds rows until the request is full. Returns the first that is left. */
function fill(
  request: Entries,
  cursors: readonly Cursor[],
  first: number,
  end: number,
  sent: number,
): number {
  let row = first;
  for (; row < end && request.sizeBytes < REQUEST_BYTES; row++)
    for (let at = 0; at < cursors.length; at++) cursors[at].row(request, sent);
  return row;
}

function isText(strings: Entries, index: number): boolean {
  const { bytes, offsets } = strings;
  for (let at = offsets[index] + WORD_BYTES; at < offsets[index + 1]; at++)
    if (bytes[at] >= 0x80) return isUtf8(strings.at(index).subarray(WORD_BYTES));
  return true;
}

/** The parts' chunks with their values replaced, and the leaves where an empty string became null. */
export async function mapChunks(
  parts: readonly Part[],
  rows: number,
  mapper: Mapper,
): Promise<{ chunks: Chunk[]; emptied: Leaf[] }> {
  const cursors = parts.map((part) => new Cursor(part, mapper.takesEmpty));
  const { holds } = parts[0].chunk.entries;
  const answers = new Entries(holds === 'ids' ? 'strings' : 'ids');
  const most = parts.reduce((sum, { chunk }) => sum + chunk.entries.count, 0);
  answers.reserve(most * WORD_BYTES, most);
  const ask = async (request: Entries): Promise<void> => {
    const answer = await mapper
      .map(parts[0].leaf.group, request.bytes.subarray(0, request.sizeBytes))
      .catch((error: unknown) => {
        const place = error instanceof InterndError ? answers.count + (error.index ?? NaN) : NaN;
        throw (
          cursors.map((cursor) => cursor.errorOf(place, messageOf(error))).find(Boolean) ?? error
        );
      });
    answers.append(answer, request.count);
  };
  let asking = Promise.resolve();
  for (let row = 0, sent = 0; row < rows;) {
    const request = new Entries(holds);
    request.reserve(REQUEST_BYTES + KIB, REQUEST_BYTES / 8);
    row = fill(request, cursors, row, rows, sent);
    sent += request.count;
    await asking;
    (asking = ask(request)).catch(() => undefined);
    // The request goes out now, so that the store works on it while the next is made.
    await setImmediate();
  }
  await asking;
  return {
    chunks: cursors.map((cursor) => cursor.replaced(answers)),
    emptied: cursors.filter(({ hasEmpty }) => hasEmpty).map(({ part }) => part.leaf),
  };
}
