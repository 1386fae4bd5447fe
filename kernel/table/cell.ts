/*
 * A cell is one string in a page. Its body is the string's bytes if its row is RAW, and their codes
 * otherwise. Most cells are just a body. A wide cell, for a longer body or a shared prefix, is:
 *
 *   0 the body's size, or IN_BLOB | 2 how many leading bytes it shares | 4 the blob that has those
 *   8 the body, which is the rest of the string; or the blob that has the rest | padding to 4 bytes
 */
import { Check } from '../base/check';
import { Vector } from '../base/vector';
import { BlobRef } from './blobs';
import { Directory } from './directory';
import { MAX_SIZE, NO_ROW, Page, Row, WIDE, WIDE_UNIT_BYTES } from './page';
import { ROW_IDS, Segment } from './segment';

/** As a body's size: the body is only the reference to a blob. */
export const IN_BLOB: u32 = 0xffff;
export const MAX_SHARED_BYTES: u32 = 0xffff;

@unmanaged
export class WideHead {
  bodyBytes: u16;
  sharedLength: u16;
  prefix: BlobRef;

  @inline get body(): usize {
    return changetype<usize>(this) + offsetof<WideHead>();
  }
}

const HEAD_BYTES = <u32>offsetof<WideHead>();
export const MAX_CELL_BYTES = MAX_SIZE * WIDE_UNIT_BYTES;
export const MAX_BODY_BYTES = MAX_CELL_BYTES - HEAD_BYTES;

/** Where one cell is. It is true for as long as the epoch is pinned, or the writer lock is held. */
@unmanaged
export class Cell {
  index: u32;
  page: Page;
  row: Row;
  slot: u32;
  start: usize;
  sizeByte: u32;

  /** The size byte of a cell with such a body. */
  @inline static sizeByteFor(bodyBytes: u32, sharedLength: u32): u32 {
    const storedBytes = select<u32>(sizeof<BlobRef>(), bodyBytes, bodyBytes === IN_BLOB);
    const units = (HEAD_BYTES + storedBytes + WIDE_UNIT_BYTES - 1) / WIDE_UNIT_BYTES;
    return select<u32>(bodyBytes, WIDE | units, (bodyBytes <= MAX_SIZE) & (sharedLength === 0));
  }

  @inline static bytesOf(sizeByte: u32): u32 {
    return select<u32>((sizeByte - WIDE) * WIDE_UNIT_BYTES, sizeByte, sizeByte >= WIDE);
  }

  /** Writes what comes before a cell's body, and returns where that goes. */
  @inline static writeHead(at: usize, bodyBytes: u32, sharedLength: u32, prefix: BlobRef): usize {
    const head = changetype<WideHead>(at);
    const isWide = bodyBytes > MAX_SIZE || sharedLength > 0;
    if (isWide) {
      Check.that(bodyBytes <= MAX_BODY_BYTES || bodyBytes === IN_BLOB);
      head.bodyBytes = <u16>bodyBytes;
      head.sharedLength = <u16>sharedLength;
      head.prefix = prefix;
    }
    return isWide ? head.body : at;
  }

  /** Writes a body, and clears the step after it, so that a page holds no stray bytes. */
  @inline static writeBody(at: usize, body: usize, bodyBytes: u32): void {
    Vector.copyOver(at, body, bodyBytes);
    Vector.clearStep(at + bodyBytes);
  }

  /** The first half of finding a cell, for an index that may have none. It does not read the row. */
  @inline findRow(segment: Segment): void {
    const rowNumber = this.index / ROW_IDS;
    this.page = Page.of(segment, rowNumber >> segment.pageShift);
    this.row = this.page.findRow(rowNumber & (segment.pageRows - 1));
    this.slot = this.index - rowNumber * ROW_IDS;
  }

  /** The same for an index that is known to have a cell. It does not read the page at all. */
  @inline takeRow(segment: Segment): void {
    const rowNumber = this.index / ROW_IDS;
    this.page = changetype<Page>(Directory.at(segment.pages).get(rowNumber >> segment.pageShift));
    this.row = this.page.rowAt(rowNumber & (segment.pageRows - 1));
    this.slot = this.index - rowNumber * ROW_IDS;
  }

  /** The second half of finding a cell. */
  @inline readRow(): void {
    const row = this.row;
    this.start = this.page.address + row.firstCell + row.bytesBefore(this.slot);
    this.sizeByte = row.sizeByteAt(this.slot);
    if (Check.isOn && row !== NO_ROW)
      Check.inside(this.start, this.sizeBytes, this.page.address, this.page.sizeBytes);
  }

  find(segment: Segment, index: u32): void {
    this.index = index;
    this.findRow(segment);
    this.readRow();
  }

  @inline get sizeBytes(): u32 {
    return Cell.bytesOf(this.sizeByte);
  }

  @inline get isLive(): bool {
    return ((this.row.liveSlots >> this.slot) & 1) !== 0;
  }

  @inline get isWide(): bool {
    return this.sizeByte >= WIDE;
  }

  /** A cell that is not wide has the head at address 0, which shares nothing. */
  @inline get head(): WideHead {
    return changetype<WideHead>(select<usize>(this.start, 0, this.isWide));
  }

  @inline get body(): usize {
    return this.isWide ? this.head.body : this.start;
  }

  @inline get bodyBytes(): u32 {
    return this.isWide ? <u32>this.head.bodyBytes : this.sizeByte;
  }
}
