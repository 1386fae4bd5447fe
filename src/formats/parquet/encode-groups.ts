/*
 * Sends the strings of some columns to one namespace, and gives their ids a row group at a time. The
 * strings go row by row, left to right, as those of any other format do, but a value of a dictionary
 * goes only the first time that it is met.
 *
 * Three stages overlap: while the store answers one request, the next is read from the file, and the
 * ids of the last are written.
 */
import { setImmediate } from 'node:timers/promises';
import { KIB, WORD_BYTES } from '../../allocators/primitives/heap.js';
import { InterndError } from '../../wire/errors.js';
import { readAhead } from '../../wire/text/blocks.js';
import { MISSING } from '../../wire/wire.js';
import type { Mapper } from '../table.js';
import { Entries } from './entries.js';
import { type Encoding, IdChunk, isEmptyAt } from './id-chunk.js';
import type { ParquetFile, RowGroup } from './parquet-file.js';
import { type Batch, placeOf, readColumn } from './read-column.js';
import type { Leaf } from './schema.js';
import type { OutputChunk } from './write-chunk.js';

/** Each request waits for a sync, so they are as large as they can be without counting as bulk. */
const REQUEST_BYTES = 1000 * KIB;
const MAX_REQUEST_STRINGS = REQUEST_BYTES / WORD_BYTES;

/** A request also goes when this many slots wait for it, however few new strings they have. */
const MAX_WAITING_SLOTS = 2 ** 20;

/** A batch whose ids are being asked for. The batches of a dictionary share its two arrays. */
interface Pending {
  readonly batch: Batch;
  readonly leaf: Leaf;
  readonly chunk: IdChunk;
  /** For each entry: whether it has been met, and its id once the store has answered. */
  readonly isMet: Uint8Array;
  readonly ids: Uint32Array;
}

class Request {
  readonly strings = new Entries();
  /** The batches that its strings come from. */
  readonly batches: Pending[] = [];
  /** For each string: its batch's place in `batches`, and its own among that batch's values. */
  readonly sources = new Uint32Array(MAX_REQUEST_STRINGS);
  readonly values = new Uint32Array(MAX_REQUEST_STRINGS);
  /** The batches that have all their ids once this request is answered. */
  readonly completed: Pending[] = [];
  waitingSlots = 0;
  /** The chunks of a row group, if this is its last request. */
  finished: IdChunk[] | undefined;

  constructor() {
    this.strings.reserve(REQUEST_BYTES + KIB, MAX_REQUEST_STRINGS);
  }

  get isFull(): boolean {
    return this.strings.sizeBytes >= REQUEST_BYTES || this.waitingSlots >= MAX_WAITING_SLOTS;
  }

  async send(mapper: Mapper, group: number): Promise<void> {
    const { strings, batches, sources, values } = this;
    if (strings.count === 0) return;
    const answer = await mapper.map(group, strings.all).catch((error: unknown) => {
      if (!(error instanceof InterndError) || error.index === undefined) throw error;
      const { batch, leaf } = batches[sources[error.index]];
      throw new Error(`${placeOf(batch, leaf, values[error.index])}: ${error.message}`);
    });
    const view = new DataView(answer.buffer, answer.byteOffset, answer.length);
    for (let index = 0; index < strings.count; index++) {
      const { ids, batch } = batches[sources[index]];
      ids[batch.picks[values[index]]] = view.getUint32(index * WORD_BYTES, true);
    }
  }
}

/** One column's way through a row group. */
class Cursor {
  readonly chunk: IdChunk;
  private readonly batches: AsyncIterator<Batch>;
  private pending: Pending | undefined;
  private dictionary: Pending | undefined;
  /** The place of `pending` among the batches of the request that last took a string from it. */
  private source = 0;
  private slot = 0;
  private value = 0;
  private isInRow = false;
  private isAtEnd = false;

  constructor(
    file: ParquetFile,
    group: RowGroup,
    private readonly encoding: Encoding,
  ) {
    this.batches = readColumn(file, group, encoding.column.leaf, encoding.column.reading);
    this.chunk = new IdChunk(encoding, group);
  }

  /** Adds the row's new strings. Returns false if the request is full or the batch ends first. */
  addRow(request: Request): boolean {
    const { pending } = this;
    if (!pending) return this.isAtEnd;
    const { definitions, repetitions, picks } = pending.batch;
    while (this.slot < definitions.length) {
      if (repetitions[this.slot] === 0 && !(this.isInRow = !this.isInRow)) return true;
      if (definitions[this.slot++] !== pending.leaf.maxDefinition) continue;
      const value = this.value++;
      if (pending.isMet[picks[value]] === 1) continue;
      this.addValue(request, pending, value);
      if (request.isFull) return false;
    }
    return false;
  }

  /** Reads the next batch, if this one is used up. */
  async refill(request: Request): Promise<void> {
    const { pending, chunk } = this;
    if (pending) {
      if (this.slot < pending.batch.definitions.length) return;
      request.completed.push(pending);
      request.waitingSlots += this.slot;
    }
    this.slot = this.value = 0;
    const step = await this.batches.next();
    this.isAtEnd = step.done === true;
    this.pending = undefined;
    if (step.done) return;
    const batch = step.value;
    const { isMet, ids } = (batch.isDictionary && this.dictionary) || {
      isMet: new Uint8Array(batch.entries.count),
      ids: new Uint32Array(batch.entries.count).fill(MISSING),
    };
    this.pending = { batch, leaf: this.encoding.column.leaf, chunk, isMet, ids };
    if (batch.isDictionary) this.dictionary = this.pending;
  }

  private addValue(request: Request, pending: Pending, value: number): void {
    const { batch } = pending;
    const pick = batch.picks[value];
    pending.isMet[pick] = 1;
    if (!this.encoding.takesEmpty && isEmptyAt(batch, pick))
      return this.chunk.checkEmpty(batch, value);
    const { strings, batches } = request;
    if (batches[this.source] !== pending) this.source = batches.push(pending) - 1;
    request.sources[strings.count] = this.source;
    request.values[strings.count] = value;
    strings.push(batch.entries, pick);
  }
}

/** Goes through the cells of a row group, row by row and left to right. */
class CellWalk {
  private row = 0;
  private turn = 0;

  constructor(
    readonly cursors: readonly Cursor[],
    private readonly rows: number,
  ) {}

  /** Adds cells until a cursor can't go on, and returns that one. Undefined at the end. */
  fill(request: Request): Cursor | undefined {
    const { cursors, rows } = this;
    for (; this.row < rows; this.row++, this.turn = 0)
      for (; this.turn < cursors.length; this.turn++)
        if (!cursors[this.turn].addRow(request)) return cursors[this.turn];
    return undefined;
  }
}

async function* requestsOf(
  file: ParquetFile,
  encodings: readonly Encoding[],
): AsyncGenerator<Request> {
  for (const group of file.groups) {
    const walk = new CellWalk(
      encodings.map((each) => new Cursor(file, group, each)),
      group.rows,
    );
    let request = new Request();
    for (let stopped; (stopped = walk.fill(request));) {
      await stopped.refill(request);
      if (!request.isFull) continue;
      yield request;
      request = new Request();
      // The request goes out now, so that the store works on it while the next is made.
      await setImmediate();
    }
    request.finished = walk.cursors.map(({ chunk }) => chunk);
    yield request;
  }
}

async function* answered(
  requests: AsyncIterable<Request>,
  mapper: Mapper,
  group: number,
): AsyncGenerator<Request> {
  for await (const request of requests) {
    await request.send(mapper, group);
    yield request;
  }
}

/** For each row group, the chunk of each of `encodings`, which share a namespace. */
export async function* encodeGroups(
  file: ParquetFile,
  encodings: readonly Encoding[],
  mapper: Mapper,
): AsyncGenerator<OutputChunk[]> {
  const requests = readAhead(requestsOf(file, encodings));
  for await (const request of readAhead(answered(requests, mapper, encodings[0].column.group))) {
    for (const { chunk, batch, ids } of request.completed) await chunk.add(batch, ids);
    if (request.finished) yield await Promise.all(request.finished.map((chunk) => chunk.finish()));
  }
}
