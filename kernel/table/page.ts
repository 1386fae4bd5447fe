/*
 * A page holds the strings of consecutive ids, 6,144 of them as a rule, each in a cell. Cells lie
 * end to end, and a row of 32 bytes says where 24 of them are, so a string has no header.
 *
 *   page:  0 the fields of Page | 24 for `deferFree` | 64 rows | cells | a step of slack
 *   row:   0 the offset of its first cell in the page, or 0 if it has none
 *          4 a bit for each id that stands for a string | 7 the symbol table's number, or RAW
 *          8 a size byte for each cell
 *
 * A size byte is the cell's size; or, with WIDE set, a quarter of it. `cell.ts` has what is inside.
 *
 * New strings go into a raw page, which grows by being replaced. A full page is replaced once more,
 * when it is sealed. So a reader must have the epoch pinned. Address 0 holds zeroes, so a page or a
 * row that does not exist reads as one in which no id stands for a string.
 */
import { Check } from '../base/check';
import { STEP, Vector } from '../base/vector';
import { Directory } from './directory';
import { deferFree } from './reclaim';
import { allocOrRefuse, ROW_IDS, Segment, usableBytes } from './segment';

export const RAW: u32 = 0;
export const MAX_SYMBOL_TABLES: u32 = 255;

export const WIDE: u32 = 0x80;
export const WIDE_UNIT_BYTES: u32 = 4;
export const MAX_SIZE: u32 = WIDE - 1;

export const PAGE_HEAD_BYTES: u32 = 64;
export const ROW_BYTES: u32 = 32;
const SIZES: u32 = 8;
const ALL_SLOTS: u32 = (1 << ROW_IDS) - 1;

/** A raw page grows by an eighth. Its unused room is never over a sixteenth of what the segment owns. */
const GROWTH_SHARE: u32 = 8;
const UNUSED_SHARE: u32 = 16;

@unmanaged
export class Row {
  firstCell: u32;
  private bits: u32;

  @inline get liveSlots(): u32 {
    return this.bits & ALL_SLOTS;
  }

  @inline set liveSlots(slots: u32) {
    this.bits = (this.bits & ~ALL_SLOTS) | slots;
  }

  @inline get symbolTable(): u32 {
    return this.bits >> ROW_IDS;
  }

  @inline set symbolTable(number: u32) {
    this.bits = this.liveSlots | (number << ROW_IDS);
  }

  @inline sizeByteAt(slot: u32): u32 {
    Check.that(slot < ROW_IDS);
    return load<u8>(changetype<usize>(this) + slot, SIZES);
  }

  @inline setSizeByte(slot: u32, sizeByte: u32): void {
    Check.that(slot < ROW_IDS);
    store<u8>(changetype<usize>(this) + slot, sizeByte, SIZES);
  }

  /** The size of the cells before that slot's. */
  @inline bytesBefore(slot: u32): u32 {
    return Vector.sumSizes(changetype<usize>(this) + SIZES, slot);
  }
}

export const NO_ROW = changetype<Row>(0);

@unmanaged
export class Page {
  rowCount: u32;
  sizeBytes: u32;
  /** The offset at which its cells end. */
  usedBytes: u32;
  isSealed: bool;
  /** The length of its strings that have an id. */
  stringBytes: u64;

  @inline static of(segment: Segment, number: u32): Page {
    return changetype<Page>(Directory.at(segment.pages).find(number));
  }

  /** The raw page for the segment's row of that number, with room for a cell of `cellBytes`. */
  @inline static withRoom(segment: Segment, rowNumber: u32, cellBytes: u32): Page {
    const page = Page.of(segment, rowNumber >> segment.pageShift);
    const hasRow = (rowNumber & (segment.pageRows - 1)) < page.rowCount;
    const fits = hasRow && page.usedBytes + cellBytes + STEP <= page.sizeBytes;
    return fits ? page : enlarge(segment, rowNumber, cellBytes);
  }

  @inline get address(): usize {
    return changetype<usize>(this);
  }

  @inline get cellsOffset(): u32 {
    return PAGE_HEAD_BYTES + this.rowCount * ROW_BYTES;
  }

  @inline get cellBytes(): u32 {
    return this.address === 0 ? 0 : this.usedBytes - this.cellsOffset;
  }

  @inline rowAt(number: u32): Row {
    if (Check.isOn) Check.that(number < this.rowCount);
    return changetype<Row>(this.address + PAGE_HEAD_BYTES + number * ROW_BYTES);
  }

  @inline findRow(number: u32): Row {
    return number < this.rowCount ? this.rowAt(number) : NO_ROW;
  }

  /** Takes away the cells from the page's `firstIndex` on, so that others can take their place. */
  truncate(firstIndex: u32): void {
    for (let number = this.rowCount; number-- > firstIndex / ROW_IDS;) {
      const row = this.rowAt(number);
      if (row.firstCell === 0) continue;
      const kept = max(firstIndex, number * ROW_IDS) - number * ROW_IDS;
      this.usedBytes = row.firstCell + row.bytesBefore(kept);
      for (let slot = kept; slot < ROW_IDS; slot++) row.setSizeByte(slot, 0);
      if (kept === 0) row.firstCell = 0;
    }
  }
}

/** Puts `page` in the place of the one of that number, whose directory entry exists. */
export function replacePage(segment: Segment, number: u32, page: Page): void {
  const old = Page.of(segment, number);
  Directory.at(segment.pages).publish(number, page.address);
  segment.adopt(page.sizeBytes);
  if (old.address !== 0) deferFree(segment, old.address, old.sizeBytes);
}

/** `page` is new, and has at least as many rows. */
function copyRawPage(page: Page, old: Page): void {
  page.usedBytes = page.cellsOffset + old.cellBytes;
  page.stringBytes = old.stringBytes;
  memory.copy(page.address + page.cellsOffset, old.address + old.cellsOffset, old.cellBytes);
  for (let number: u32 = 0; number < old.rowCount; number++) {
    const row = page.rowAt(number);
    memory.copy(changetype<usize>(row), changetype<usize>(old.rowAt(number)), ROW_BYTES);
    if (row.firstCell !== 0) row.firstCell += page.cellsOffset - old.cellsOffset;
  }
}

function enlarge(segment: Segment, rowNumber: u32, cellBytes: u32): Page {
  const number = rowNumber >> segment.pageShift;
  const old = Page.of(segment, number);
  Check.that(!old.isSealed);
  const neededBytes = old.cellBytes + cellBytes;
  const likelyBytes = max(neededBytes, segment.lastPageBytes);
  const mostBytes = neededBytes + segment.ownedBytes / UNUSED_SHARE;
  const roomBytes = min(likelyBytes + likelyBytes / GROWTH_SHARE, mostBytes);
  const neededRows = (rowNumber & (segment.pageRows - 1)) + 1;
  const likelyRows = max(
    neededRows + neededRows / 2,
    min(segment.lastPageBytes, roomBytes) / ROW_BYTES,
  );
  const rowCount = min(max(likelyRows, old.rowCount), segment.pageRows);
  const sizeBytes = usableBytes(PAGE_HEAD_BYTES + rowCount * ROW_BYTES + roomBytes + STEP);
  Directory.reserve(segment, segment.pagesHolder, number);
  const page = changetype<Page>(allocOrRefuse(sizeBytes));
  page.rowCount = rowCount;
  page.sizeBytes = sizeBytes;
  copyRawPage(page, old);
  replacePage(segment, number, page);
  return page;
}

/** The first index from `first` on whose id stands for a string, or else `end`. */
export function nextLiveIndex(segment: Segment, first: u32, end: u32): u32 {
  const pageCount = Directory.at(segment.pages).capacity;
  for (let index = first; index < end;) {
    const rowNumber = index / ROW_IDS;
    const pageNumber = rowNumber >> segment.pageShift;
    if (pageNumber >= pageCount) break;
    const page = Page.of(segment, pageNumber);
    const slots = page.findRow(rowNumber & (segment.pageRows - 1)).liveSlots >> (index % ROW_IDS);
    if (slots !== 0) return min(index + ctz(slots), end);
    index = page.address === 0 ? (pageNumber + 1) * segment.pageIds : (rowNumber + 1) * ROW_IDS;
  }
  return end;
}
