/*
 * Sealing replaces a raw page with a compressed one. Only a page whose ids are all durable is
 * sealed, so nothing but its live bits can change meanwhile, and the trie is not touched.
 *
 *   1. `draftSealedPage` takes no writer lock. It trains a symbol table if one is due, and
 *      compresses the page, both in scratch.
 *   2. `installSealedPage` holds the writer lock. It publishes the symbol table, copies the live bits
 *      as they are now, and then publishes the page with one store.
 *
 * One thread at a time may seal a segment. Pages are sealed in order, and when to train depends only
 * on the pages so far. So the same strings come to the same size, whenever they are sealed.
 */
import { NONE } from '../../src/table/wasm/contract';
import { List } from '../base/list';
import { STEP } from '../base/vector';
import { Encoder, ENCODER_BYTES, NO_ENCODER } from '../codec/encoder';
import { SymbolTable } from '../codec/symbol-table';
import { pushSample, train } from '../codec/trainer';
import { Uuid } from '../codec/uuid';
import { IN_BLOB } from './cell';
import { Directory } from './directory';
import { pin, unpin } from './epochs';
import { MAX_SYMBOL_TABLES, Page, replacePage } from './page';
import { rewritePage } from './rewrite';
import { allocOrRefuse, ROW_IDS, Segment, usableBytes } from './segment';
import { symbolTableOf } from './text';
import { Work } from './work';

/** A page has compressed badly if its ratio is this much worse than expected, or is poor. */
const DRIFT_FACTOR: f64 = 1.25;
const POOR_RATIO: f64 = 0.9;
const USELESS_RATIO: f64 = 0.99;

/** A training waits until the text has grown by half since the last, so that there are few. */
const GROWTH_FACTOR: f64 = 1.5;

/** A page that is full is replaced only by the thread that seals, so it stays valid with no pin. */
function fullPage(segment: Segment, number: u32): Page {
  pin();
  const page = Page.of(segment, number);
  unpin();
  return page;
}

/** The number of the first raw page whose ids are all below `durableIds`, or NONE. */
export function nextPageToSeal(segment: Segment, durableIds: u32): i32 {
  const fullPages = segment.countBelow(durableIds) / segment.pageIds;
  let number = segment.sealedPages;
  if (number >= fullPages) return NONE;
  pin();
  const end = min(fullPages, Directory.at(segment.pages).capacity);
  for (; number < end; number++) {
    const page = Page.of(segment, number);
    if (page.address !== 0 && !page.isSealed) break;
  }
  unpin();
  return number < end ? number : NONE;
}

export function rawBytesOf(segment: Segment): f64 {
  return <f64>segment.rawBytes;
}

function isTrainingDue(segment: Segment, page: Page): bool {
  const training = segment.training;
  const sampleBytes = <f64>training.sampleBytes;
  if (segment.symbolTableCount === 0) return training.driftBytes + page.cellBytes >= sampleBytes;
  return (
    segment.symbolTableCount < MAX_SYMBOL_TABLES &&
    training.driftBytes >= sampleBytes &&
    training.sealedBytes >= GROWTH_FACTOR * training.trainedAtBytes
  );
}

/** Adds the bodies of one row to the sample, but for those that need no symbols. Returns how many. */
function sampleRow(segment: Segment, page: Page, rowNumber: u32, sample: List): u32 {
  const cell = Work.reader.cell;
  const text = Work.reader.text;
  const row = page.rowAt(rowNumber);
  let count: u32 = 0;
  cell.start = page.address + row.firstCell;
  for (let slot: u32 = 0; slot < ROW_IDS; slot++, cell.start += cell.sizeBytes) {
    cell.sizeByte = row.sizeByteAt(slot);
    if (cell.bodyBytes === 0 || cell.bodyBytes === IN_BLOB) continue;
    text.readBody(segment, row.symbolTable, cell.body, cell.bodyBytes, Work.reader.buffer);
    if (Uuid.pack(text.own, text.ownLength, Work.codes)) continue;
    pushSample(sample, text.own, text.ownLength);
    count++;
  }
  return count;
}

/** Samples rows evenly, from the pages that have compressed badly and from page `last`. */
function takeSample(segment: Segment, last: u32, sample: List): u32 {
  const training = segment.training;
  const share =
    <f64>training.sampleBytes / (training.driftBytes + fullPage(segment, last).cellBytes);
  let owedRows: f64 = 1;
  let count: u32 = 0;
  sample.length = 0;
  for (let number = min(training.driftPage, last); number <= last; number++) {
    const page = fullPage(segment, number);
    for (let rowNumber: u32 = 0; rowNumber < page.rowCount; rowNumber++, owedRows += share) {
      if (owedRows < 1 || sample.length > 2 * training.sampleBytes) continue;
      owedRows--;
      count += sampleRow(segment, page, rowNumber, sample);
    }
  }
  return count;
}

/** Makes `draft` the sealed form of a page, and `symbols` a new symbol table for it, or empty. */
export function draftSealedPage(
  segment: Segment,
  number: u32,
  draft: List,
  symbols: List,
  scratch: List,
): void {
  const page = fullPage(segment, number);
  symbols.length = scratch.length = 0;
  if (isTrainingDue(segment, page))
    train(draft, takeSample(segment, number, draft), symbols, scratch);
  const isNew = symbols.length > 0;
  const tableNumber = segment.symbolTableCount + <u32>isNew;
  let encoder = NO_ENCODER;
  // Text that its own symbol table could not shrink is not encoded, until there is another.
  if (isNew || (tableNumber > 0 && segment.training.expectedRatio < USELESS_RATIO)) {
    scratch.reserve(ENCODER_BYTES);
    encoder = changetype<Encoder>(scratch.data);
    encoder.init(
      isNew ? changetype<SymbolTable>(symbols.data) : symbolTableOf(segment, tableNumber),
    );
  }
  draft.length = 0;
  rewritePage(segment, page, segment.pageIds, encoder, tableNumber, draft);
}

/** Adds the symbol table that is at `start`, with the next number. */
export function addSymbolTable(segment: Segment, start: usize): void {
  const sizeBytes = changetype<SymbolTable>(start).sizeBytes;
  const number = segment.symbolTableCount + 1;
  const directory = Directory.reserve(segment, segment.symbolTablesHolder, number);
  const block = allocOrRefuse(sizeBytes);
  memory.copy(block, start, sizeBytes);
  directory.publish(number, block);
  segment.adopt(sizeBytes);
  segment.symbolTableCount = number;
}

/** Notes how well a page has compressed. Before the first training, every page does badly. */
function noteSealed(segment: Segment, number: u32, rawBytes: u32, sealedBytes: u32): void {
  const training = segment.training;
  const ratio = <f64>sealedBytes / <f64>max(rawBytes, 1);
  const isFirstUse = segment.symbolTableCount > 0 && training.expectedRatio === 0;
  if (isFirstUse) training.expectedRatio = ratio;
  training.sealedBytes += rawBytes;
  if (!isFirstUse && ratio > min(DRIFT_FACTOR * training.expectedRatio, POOR_RATIO)) {
    training.driftBytes += rawBytes;
  } else {
    training.driftBytes = 0;
    training.driftPage = number + 1;
  }
  segment.rawBytes -= rawBytes;
  segment.sealedPages = number + 1;
}

/** If it runs out of memory the page stays raw, and a symbol table that was added is used next time. */
export function installSealedPage(segment: Segment, number: u32, draft: List, symbols: List): void {
  const raw = Page.of(segment, number);
  if (symbols.length > 0) {
    addSymbolTable(segment, symbols.data);
    segment.training.trainedAtBytes = segment.training.sealedBytes + raw.cellBytes;
    segment.training.expectedRatio = segment.training.driftBytes = 0;
  }
  const sizeBytes = usableBytes(draft.length + STEP);
  const page = changetype<Page>(allocOrRefuse(sizeBytes));
  memory.copy(page.address, draft.data, draft.length);
  page.sizeBytes = sizeBytes;
  page.isSealed = true;
  page.stringBytes = raw.stringBytes;
  for (let row: u32 = 0; row < page.rowCount; row++) {
    page.rowAt(row).liveSlots = raw.rowAt(row).liveSlots;
  }
  noteSealed(segment, number, raw.cellBytes, page.cellBytes);
  replacePage(segment, number, page);
}
