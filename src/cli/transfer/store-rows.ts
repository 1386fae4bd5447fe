/* Sends a checked table's new rows to the store, in the order of their ids. */
import { Readable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import { KIB } from '../../allocators/primitives/heap.js';
import type { Session } from '../../client/interner/session.js';
import { WORD_BYTES } from '../../wire/frames.js';
import { readAhead } from '../../wire/text/blocks.js';
import { MISSING } from '../../wire/wire.js';
import { send } from '../send.js';
import { EntryLines } from './entry-lines.js';
import { firstRowFrom, KEY, LENGTH, rowEnd, type Rows, unpack } from './rows.js';

const SLICE_WORDS = (1024 * KIB) / WORD_BYTES;

/** One request. It leaves the namespace with `endId` as its next id. */
interface Write {
  /** `entries` are lines of an export. `strings` are in the binary format, and are interned. */
  readonly kind: 'entries' | 'strings';
  readonly body: Buffer;
  readonly endId: number;
}

export interface Destination {
  readonly session: Session;
  /** The namespace's next id, now and afterwards. */
  readonly nextId: number;
  readonly endId: number;
  /**
   * Whether this process holds the store's lock. Interning then gives the next ids in order, which
   * is faster than naming each. On a server, another client's string could come between.
   */
  readonly isOnlyWriter: boolean;
}

/** The rows from `first` on that make one request, and whether they have each id from `nextId` on. */
function sliceAt(rows: Rows, first: number, nextId: number): { slice: Rows; isDense: boolean } {
  const fullEnd = Math.min(rows.length, first + SLICE_WORDS);
  let isDense = true;
  let end = first;
  for (let id = nextId; end < fullEnd; end = rowEnd(rows, end), id++)
    isDense &&= rows[end + KEY] === id && rows[end + LENGTH] !== MISSING;
  return { slice: rows.subarray(first, end), isDense };
}

async function* writesOf(
  blocks: AsyncIterable<Rows>,
  { nextId, endId, isOnlyWriter }: Destination,
): AsyncGenerator<Write> {
  const lines = new EntryLines(nextId);
  function* writesOfSlice(slice: Rows, isDense: boolean): Generator<Write> {
    if (isDense && isOnlyWriter) {
      const { ids, strings } = unpack(slice);
      yield { kind: 'strings', body: strings, endId: (lines.nextId += ids.length / WORD_BYTES) };
    } else {
      for (const body of lines.piecesOf(slice))
        yield { kind: 'entries', body, endId: lines.nextId };
    }
  }
  for await (const rows of blocks) {
    for (let row = firstRowFrom(rows, nextId); row < rows.length;) {
      const { slice, isDense } = sliceAt(rows, row, lines.nextId);
      row += slice.length;
      for (const write of writesOfSlice(slice, isDense)) {
        yield write;
        // The write goes out first, so that the store works on it while the next is made.
        await setImmediate();
      }
    }
  }
  if (endId > lines.nextId) yield { kind: 'entries', body: lines.lastPiece(endId), endId };
}

/** `blocks` are sorted by id. The ids that they leave out are retired. */
export async function storeRows(
  blocks: AsyncIterable<Rows>,
  destination: Destination,
  onStored: (endId: number) => void,
): Promise<void> {
  const { session, isOnlyWriter } = destination;
  let { nextId } = destination;
  for await (const { kind, body, endId } of readAhead(writesOf(blocks, destination))) {
    if (kind === 'entries') {
      nextId += await session.import(Readable.from([body]));
    } else {
      const ids = await send(session, 'intern', 'frames', body);
      nextId = ids.readUInt32LE(ids.length - WORD_BYTES) + 1;
    }
    // The next write may be interned, and so relies on the next id.
    if (isOnlyWriter && nextId !== endId)
      throw new Error(`The namespace's next id is ${nextId}, where ${endId} was expected.`);
    onStored(endId);
  }
}
