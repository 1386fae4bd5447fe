/* Writes sorted rows as the lines of an export, which is what the store imports. */
import { isUtf8 } from 'node:buffer';
import { MIB } from '../../allocators/primitives/heap.js';
import { WORD_BYTES } from '../../wire/frames.js';
import { MISSING } from '../../wire/wire.js';
import { bytesOf, KEY, LENGTH, rowEnd, type Rows, STRING, stringAt } from './rows.js';
import { ShortText, TextBuffer } from './text-buffer.js';

const PIECE_BYTES = MIB;

/**
 * A gap is written as a run, whose cost does not depend on its length. But each run is a write and
 * a sync of its own, and a table may have millions of gaps. So after the first few, a short gap is
 * written as a retired entry for each id, which goes in with the strings around it.
 */
const FIRST_RUNS = 64;
const SHORT_GAP_IDS = 1024;

const BEFORE_ID = new ShortText('{"id":');
const BEFORE_STRING = new ShortText(',"string":"');
const AFTER_STRING = new ShortText('"}\n');
const AFTER_RETIRED_ID = new ShortText(',"string":null}\n');

/** 1 for the bytes that JSON must escape. */
const ESCAPED = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(byte < 0x20 || '"\\'.includes(String.fromCharCode(byte))),
);

export class EntryLines {
  private readonly out = new TextBuffer();
  private runs = 0;

  /** `nextId` is the namespace's. The ids from there up to each row's are retired. */
  constructor(public nextId: number) {}

  /** The lines for the rows, in pieces. */
  *piecesOf(rows: Rows): Generator<Buffer> {
    for (let row = 0; row < rows.length;) {
      const { nextId, runs } = this;
      let end = this.writePiece(rows, row, false);
      let piece = this.out.take();
      // Strings are nearly always UTF-8, and one check of the piece is faster than one of each.
      if (!isUtf8(piece)) {
        [this.nextId, this.runs] = [nextId, runs];
        end = this.writePiece(rows, row, true);
        piece = this.out.take();
      }
      row = end;
      yield piece;
    }
  }

  /** The lines that retire the ids after the last row, up to `endId`. */
  lastPiece(endId: number): Buffer {
    if (endId > this.nextId) this.writeGap(endId);
    return this.out.take();
  }

  /** Returns the row after the last that it wrote. */
  private writePiece(rows: Rows, first: number, mayBeBinary: boolean): number {
    const { out } = this;
    const bytes = bytesOf(rows);
    let row = first;
    for (; row < rows.length && out.length < PIECE_BYTES; row = rowEnd(rows, row)) {
      const id = rows[row + KEY];
      const length = rows[row + LENGTH];
      if (id > this.nextId) this.writeGap(id);
      this.nextId = id + 1;
      out.add(BEFORE_ID);
      out.addNumber(id);
      if (length === MISSING) {
        out.add(AFTER_RETIRED_ID);
        continue;
      }
      const start = (row + STRING) * WORD_BYTES;
      const afterId = out.length;
      out.add(BEFORE_STRING);
      const isText = !mayBeBinary || isUtf8(stringAt(rows, row));
      if (isText && out.addUnlessAny(ESCAPED, bytes, start, start + length)) {
        out.add(AFTER_STRING);
      } else {
        out.length = afterId;
        out.addText(`,"string":{"base64":"${bytes.toString('base64', start, start + length)}"}}\n`);
      }
    }
    return row;
  }

  private writeGap(endId: number): void {
    const { out, nextId } = this;
    const count = endId - nextId;
    if (count > SHORT_GAP_IDS || (count > 1 && this.runs < FIRST_RUNS)) {
      this.runs++;
      out.addText(`${JSON.stringify({ id: nextId, string: null, count })}\n`);
      return;
    }
    for (let id = nextId; id < endId; id++) {
      out.add(BEFORE_ID);
      out.addNumber(id);
      out.add(AFTER_RETIRED_ID);
    }
  }
}
