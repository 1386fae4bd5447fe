/*
 * Writes a copy of a page into scratch, compressed or raw, with no room to spare. A row is
 * compressed only if that makes it smaller, so a copy is never larger than the raw page.
 */
import { List } from '../base/list';
import { Encoder, NO_ENCODER } from '../codec/encoder';
import { Cell, IN_BLOB, MAX_BODY_BYTES, MAX_CELL_BYTES } from './cell';
import { Page, PAGE_HEAD_BYTES, RAW, Row, ROW_BYTES } from './page';
import { ROW_IDS, Segment } from './segment';
import { Work } from './work';

const TOO_LARGE = u32.MAX_VALUE;

/**
 * Writes the cells of the first `count` slots of a page's row at `out`, and their sizes in `copy`.
 * Returns their size, or TOO_LARGE if the codes of a body do not fit in a cell.
 */
function writeCells(
  segment: Segment,
  page: Page,
  row: Row,
  count: u32,
  encoder: Encoder,
  copy: Row,
  out: usize,
): u32 {
  const cell = Work.reader.cell;
  const text = Work.reader.text;
  let end = out;
  cell.start = page.address + row.firstCell;
  for (let slot: u32 = 0; slot < count; slot++, cell.start += cell.sizeBytes) {
    let sizeByte = (cell.sizeByte = row.sizeByteAt(slot));
    if (cell.bodyBytes === IN_BLOB) {
      Cell.writeBody(end, cell.start, cell.sizeBytes);
    } else {
      text.readBody(segment, row.symbolTable, cell.body, cell.bodyBytes, Work.reader.buffer);
      const isCoded = encoder !== NO_ENCODER;
      const bodyBytes = isCoded
        ? encoder.encode(text.own, text.ownLength, Work.codes)
        : text.ownLength;
      if (bodyBytes > MAX_BODY_BYTES) return TOO_LARGE;
      const head = cell.head;
      const body = Cell.writeHead(end, bodyBytes, head.sharedLength, head.prefix);
      Cell.writeBody(body, isCoded ? Work.codes : text.own, bodyBytes);
      sizeByte = Cell.sizeByteFor(bodyBytes, head.sharedLength);
    }
    copy.setSizeByte(slot, sizeByte);
    end += Cell.bytesOf(sizeByte);
  }
  return <u32>(end - out);
}

/**
 * Adds to `out` a page that has the first `idCount` ids of `page`. Its rows use the encoder, whose
 * symbol table has that number, or are all raw if there is none. Only its `rowCount` and its
 * `usedBytes` are set, and it is valid until `out` grows again.
 */
export function rewritePage(
  segment: Segment,
  page: Page,
  idCount: u32,
  encoder: Encoder,
  symbolTable: u32,
  out: List,
): Page {
  let rowCount = min(page.rowCount, (idCount + ROW_IDS - 1) / ROW_IDS);
  while (rowCount > 0 && page.rowAt(rowCount - 1).firstCell === 0) rowCount--;
  const start = out.length;
  const cellsOffset = PAGE_HEAD_BYTES + rowCount * ROW_BYTES;
  out.reserve(cellsOffset);
  memory.fill(out.end, 0, cellsOffset);
  changetype<Page>(out.end).rowCount = rowCount;
  out.endAt(out.end + cellsOffset);

  for (let number: u32 = 0; number < rowCount; number++) {
    const row = page.rowAt(number);
    if (row.firstCell === 0) continue;
    const count = min(ROW_IDS, idCount - number * ROW_IDS);
    out.reserve(ROW_IDS * MAX_CELL_BYTES);
    const copy = changetype<Page>(out.data + start).rowAt(number);
    let sizeBytes = writeCells(segment, page, row, count, encoder, copy, out.end);
    const isCoded = encoder !== NO_ENCODER && sizeBytes < row.bytesBefore(count);
    if (encoder !== NO_ENCODER && !isCoded) {
      sizeBytes = writeCells(segment, page, row, count, NO_ENCODER, copy, out.end);
    }
    copy.firstCell = out.length - start;
    copy.symbolTable = isCoded ? symbolTable : RAW;
    copy.liveSlots = row.liveSlots & ((1 << count) - 1);
    out.endAt(out.end + sizeBytes);
  }
  const result = changetype<Page>(out.data + start);
  result.usedBytes = out.length - start;
  return result;
}
