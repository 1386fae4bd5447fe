/*
 * A stored string, ready to be read. It is in two parts: leading bytes that it shares with others,
 * and its own. Only an own part that is compressed is copied, so reading a string takes a bounded
 * time and a bounded buffer however long it is.
 */
import { byteAt } from '../base/ascii';
import { Check } from '../base/check';
import { Key } from '../base/key';
import { STEP, Vector } from '../base/vector';
import { SymbolTable } from '../codec/symbol-table';
import { Blob, BlobRef } from './blobs';
import { Cell, IN_BLOB, MAX_CELL_BYTES } from './cell';
import { Directory } from './directory';
import { RAW } from './page';
import { Segment } from './segment';

/** Room for any body once it is decoded, and for what the decoder writes past it. */
export const DECODED_BYTES = MAX_CELL_BYTES + STEP + 4;

export function symbolTableOf(segment: Segment, number: u32): SymbolTable {
  return changetype<SymbolTable>(Directory.at(segment.symbolTables).get(number));
}

@unmanaged
export class Text {
  shared: usize;
  sharedLength: u32;
  own: usize;
  ownLength: u32;

  /** Becomes the cell's string. `buffer` has DECODED_BYTES, and is in use for as long as this is. */
  @inline read(segment: Segment, cell: Cell, buffer: usize): void {
    if (cell.isWide) {
      this.readWide(segment, cell, buffer);
    } else {
      this.shared = this.sharedLength = 0;
      this.readBody(segment, cell.row.symbolTable, cell.start, cell.sizeByte, buffer);
    }
  }

  /** Sets only the own part, from a body that is in a page. */
  @inline readBody(segment: Segment, table: u32, body: usize, sizeBytes: u32, buffer: usize): void {
    if (table === RAW) {
      this.own = body;
      this.ownLength = sizeBytes;
    } else {
      this.own = buffer;
      this.ownLength = symbolTableOf(segment, table).decode(body, sizeBytes, buffer);
      Check.that(this.ownLength + STEP <= DECODED_BYTES);
    }
  }

  /** Becomes bytes that are in one piece. */
  @inline wrap(start: usize, length: u32): void {
    this.shared = this.sharedLength = 0;
    this.own = start;
    this.ownLength = length;
  }

  @inline get length(): u32 {
    return this.sharedLength + this.ownLength;
  }

  @inline equals(key: Key): bool {
    const shared = this.sharedLength;
    const own = this.ownLength;
    return (
      shared + own === key.length &&
      Vector.commonBytes(this.own, key.start + shared, own) === own &&
      Vector.commonBytes(this.shared, key.start, shared) === shared
    );
  }

  /** The byte at `position` plus one, or 0 past the end: the edge that a node there sends it down. */
  @inline edgeAt(position: u32): u32 {
    return position < this.length ? byteAt(this.addressOf(position)) + 1 : 0;
  }

  /** How many leading bytes, up to `limit`, it has in common with another. They share `from`. */
  commonWith(other: Text, from: u32, limit: u32): u32 {
    const end = min(limit, min(this.length, other.length));
    let done = min(from, end);
    while (done < end) {
      const wanted = min(min(this.partEnd(done), other.partEnd(done)), end) - done;
      const ours = this.addressOf(done);
      const theirs = other.addressOf(done);
      const common = ours === theirs ? wanted : Vector.commonBytes(ours, theirs, wanted);
      done += common;
      if (common < wanted) break;
    }
    return done;
  }

  /** Copies its first `length` bytes, to a place that no other thread uses. */
  @inline copyTo(target: usize, length: u32): void {
    const shared = min(this.sharedLength, length);
    if (shared > 0) Vector.copyExact(target, this.shared, shared);
    Vector.copyExact(target + shared, this.own, min(this.ownLength, length - shared));
  }

  private readWide(segment: Segment, cell: Cell, buffer: usize): void {
    const head = cell.head;
    this.sharedLength = head.sharedLength;
    this.shared = head.sharedLength > 0 ? Blob.at(segment, head.prefix).bytes : 0;
    if (head.bodyBytes === IN_BLOB) {
      const blob = Blob.at(segment, load<BlobRef>(head.body));
      this.own = blob.bytes;
      this.ownLength = blob.length;
    } else {
      this.readBody(segment, cell.row.symbolTable, head.body, head.bodyBytes, buffer);
    }
  }

  @inline private addressOf(position: u32): usize {
    const shared = this.sharedLength;
    return select<usize>(this.shared, this.own - shared, position < shared) + position;
  }

  /** The end of the shared or the own bytes, whichever `position` is in. */
  @inline private partEnd(position: u32): u32 {
    return position < this.sharedLength ? this.sharedLength : this.length;
  }
}
