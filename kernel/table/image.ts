/*
 * A segment as bytes, for a checkpoint. Pages, leaves, chunks and symbol tables hold no address, so
 * an image is those blocks as they are, each after a Record that says where it belongs.
 *
 *   the pages | the nodes and leaves, each node before what is below it | the chunks
 *   | the symbol tables | the Summary
 *
 * An image is written a piece at a time, each under the writer lock, and writes and sealing go on in
 * between. It has the ids below a durable count that was fixed at its start: later ones are left out
 * of the last page and of the leaves. Nodes are never freed, and a change of shape keeps every key
 * below the link that was followed, so the walk meets each of those ids once. Chunks and symbol
 * tables are only ever added to, and come last, so they have all that the blocks before refer to.
 */
import { NONE, Problem } from '../../src/table/wasm/contract';
import { refuse } from '../base/host';
import { List } from '../base/list';
import { STEP } from '../base/vector';
import { NO_ENCODER } from '../codec/encoder';
import { Chunk } from './blobs';
import { Directory } from './directory';
import { Leaf, removeFrom } from './leaf';
import { Holder, isNode, Link, NO_LINK, publish } from './link';
import { EDGE_COUNT, Frame, NO_NODE, Node, NODE_BYTES } from './node';
import { Page, RAW, replacePage } from './page';
import { rewritePage } from './rewrite';
import { addSymbolTable } from './seal';
import { allocOrRefuse, Segment, Training, usableBytes } from './segment';
import { symbolTableOf } from './text';
import { Work } from './work';

enum Kind {
  Page,
  Node,
  Leaf,
  Chunk,
  SymbolTable,
  Summary,
}

@unmanaged
class Record {
  kind: Kind;
  /** How many bytes of the block follow. The rest of it is zeroes. */
  storedBytes: u32;
  /** The number of a page or a chunk, or the rank of a leaf. */
  number: u32;
  /** For a node or a leaf: the edge that leads to it, or AT_ROOT, and the depth of that edge's node. */
  edge: u32;
  parentDepth: u32;

  @inline get bytes(): usize {
    return changetype<usize>(this) + offsetof<Record>();
  }
}

/** The segment's own state. Its Training follows it. */
@unmanaged
class Summary {
  garbageBytes: u64;
  pageShift: u32;
  lastPageBytes: u32;
  prefixCount: u32;
}

/** Where the next piece starts. In the trie, the frames of the walk follow it. */
@unmanaged
class Cursor {
  /** What is being written. Kind.Node stands for the whole trie. */
  kind: Kind;
  /** How many steps of that kind have been taken. */
  steps: u32;

  moveOn(kind: Kind): void {
    this.kind = kind;
    this.steps = 0;
  }
}

const RECORD_BYTES = <u32>offsetof<Record>();
const CURSOR_BYTES = <u32>offsetof<Cursor>();
const AT_ROOT = EDGE_COUNT;

/** Adds a record and its bytes. It is valid until `out` grows again. */
function pushRecord(out: List, kind: Kind, number: u32, start: usize, storedBytes: u32): Record {
  out.reserve(RECORD_BYTES + storedBytes);
  const record = changetype<Record>(out.end);
  record.kind = kind;
  record.storedBytes = storedBytes;
  record.number = number;
  record.edge = record.parentDepth = 0;
  memory.copy(record.bytes, start, storedBytes);
  out.endAt(record.bytes + storedBytes);
  return record;
}

/** The last page may have gained ids, and even been sealed, so it is written anew as a raw one. */
function writeLastPage(segment: Segment, number: u32, idCount: u32, out: List): void {
  const start = out.length;
  pushRecord(out, Kind.Page, number, 0, 0);
  const page = rewritePage(segment, Page.of(segment, number), idCount, NO_ENCODER, RAW, out);
  page.sizeBytes = usableBytes(page.usedBytes + STEP);
  for (let index: u32 = 0; index < idCount; index++) {
    const length = Work.reader.read(segment, number * segment.pageIds + index).length;
    if (Work.reader.cell.isLive) page.stringBytes += length;
  }
  changetype<Record>(out.data + start).storedBytes = page.usedBytes;
}

/** Returns false if the pages ended before that number. */
function writePage(segment: Segment, number: u32, visibleCount: u32, out: List): bool {
  const firstIndex = number * segment.pageIds;
  if (number >= Directory.at(segment.pages).capacity || firstIndex >= visibleCount) return false;
  const page = Page.of(segment, number);
  if (page.address === 0) return true;
  const idCount = visibleCount - firstIndex;
  if (idCount < segment.pageIds) writeLastPage(segment, number, idCount, out);
  else pushRecord(out, Kind.Page, number, page.address, page.usedBytes);
  return true;
}

/** Writes what is at one edge of `parent`. A node is added to the walk. */
function writeLink(link: Link, parent: Node, edge: u32, count: u32, frames: List, out: List): void {
  if (link === NO_LINK) return;
  const leaf = Leaf.at(link);
  const record = isNode(link)
    ? pushRecord(out, Kind.Node, 0, changetype<usize>(Node.at(link)), offsetof<Node>('parent'))
    : pushRecord(out, Kind.Leaf, leaf.rank, leaf.block, leaf.sizeBytes);
  record.edge = edge;
  record.parentDepth = parent.depth;
  if (isNode(link)) Frame.push(frames, Node.at(link), 0);
  else removeFrom(record.bytes, record.storedBytes, count);
}

/** Takes one step of the walk of the trie. Returns false if the walk had ended. */
function writeTrie(segment: Segment, step: u32, visibleCount: u32, frames: List, out: List): bool {
  if (step === 0) {
    writeLink(segment.root, NO_NODE, AT_ROOT, visibleCount, frames, out);
    return true;
  }
  if (frames.length === CURSOR_BYTES) return false;
  const node = Frame.last(frames).node;
  const edge = Frame.last(frames).edge++;
  if (edge === EDGE_COUNT) Frame.pop(frames);
  else writeLink(node.linkAt(edge), node, edge, visibleCount, frames, out);
  return true;
}

function writeSummary(segment: Segment, visibleIds: u32, out: List): void {
  const summary = changetype<Summary>(Work.codes);
  // Blobs and symbols may hold parts of the strings that were left out, as of deleted ones.
  summary.garbageBytes = max(segment.garbageBytes, <u64>(segment.endId > visibleIds));
  summary.pageShift = segment.pageShift;
  summary.lastPageBytes = segment.lastPageBytes;
  summary.prefixCount = segment.prefixCount;
  const training = Work.codes + offsetof<Summary>();
  memory.copy(training, changetype<usize>(segment.training), offsetof<Training>());
  pushRecord(out, Kind.Summary, 0, Work.codes, offsetof<Summary>() + offsetof<Training>());
}

/** Writes at most one block, and moves the cursor on. After the summary, it empties `position`. */
function writeStep(segment: Segment, visibleIds: u32, position: List, out: List): void {
  const cursor = changetype<Cursor>(position.data);
  const step = cursor.steps++;
  const count = segment.countBelow(visibleIds);
  if (cursor.kind === Kind.Page) {
    if (!writePage(segment, step, count, out)) cursor.moveOn(Kind.Node);
  } else if (cursor.kind === Kind.Node) {
    if (!writeTrie(segment, step, count, position, out)) cursor.moveOn(Kind.Chunk);
  } else if (cursor.kind === Kind.Chunk) {
    const chunk = Chunk.of(segment, step);
    if (step === segment.chunkCount) cursor.moveOn(Kind.SymbolTable);
    else pushRecord(out, Kind.Chunk, step, changetype<usize>(chunk), chunk.usedBytes);
  } else if (step < segment.symbolTableCount) {
    const symbols = symbolTableOf(segment, step + 1);
    pushRecord(out, Kind.SymbolTable, 0, changetype<usize>(symbols), symbols.sizeBytes);
  } else {
    writeSummary(segment, visibleIds, out);
    position.length = 0;
  }
}

/**
 * Adds blocks until `out` has `minBytes`. `position` is empty at the start, and again at the end.
 * The caller holds the writer lock.
 */
export function writeImage(
  segment: Segment,
  visibleIds: u32,
  minBytes: u32,
  position: List,
  out: List,
): void {
  if (position.length === 0) {
    position.pushWord(Kind.Page);
    position.pushWord(0);
  }
  do writeStep(segment, visibleIds, position, out);
  while (position.length > 0 && out.length < minBytes);
}

function loadBlock(record: Record, sizeBytes: u32): usize {
  if (record.storedBytes > sizeBytes) refuse(Problem.MalformedChunk, NONE, 0);
  const block = allocOrRefuse(sizeBytes);
  memory.copy(block, record.bytes, record.storedBytes);
  return block;
}

function loadPage(segment: Segment, record: Record): void {
  Directory.reserve(segment, segment.pagesHolder, record.number);
  const page = changetype<Page>(loadBlock(record, changetype<Page>(record.bytes).sizeBytes));
  replacePage(segment, record.number, page);
  for (let row: u32 = 0; row < page.rowCount; row++) {
    segment.strings += popcnt(page.rowAt(row).liveSlots);
  }
  segment.stringBytes += page.stringBytes;
  if (!page.isSealed) segment.rawBytes += page.cellBytes;
}

function loadLink(segment: Segment, record: Record): void {
  let parent = changetype<Node>(segment.loadedNode);
  while (parent.depth > record.parentDepth) parent = parent.parent;
  const holder: Holder =
    record.edge === AT_ROOT ? segment.rootHolder : parent.holderAt(record.edge);
  const sizeBytes = record.kind === Kind.Node ? NODE_BYTES : Leaf.bytesOf(record.number);
  const block = loadBlock(record, sizeBytes);
  if (record.kind === Kind.Node) {
    changetype<Node>(block).parent = parent;
    segment.loadedNode = block;
    publish(holder, changetype<Node>(block).link);
  } else {
    publish(holder, Leaf.inBlock(block, record.number).link);
  }
  segment.adopt(sizeBytes);
}

function loadChunk(segment: Segment, record: Record): void {
  const sizeBytes = changetype<Chunk>(record.bytes).sizeBytes;
  const directory = Directory.reserve(segment, segment.chunksHolder, record.number);
  directory.publish(record.number, loadBlock(record, sizeBytes));
  segment.adopt(sizeBytes);
  segment.openChunk = segment.chunkCount++;
}

function loadSummary(segment: Segment, record: Record): void {
  const summary = changetype<Summary>(record.bytes);
  segment.garbageBytes = summary.garbageBytes;
  segment.pageShift = summary.pageShift;
  segment.lastPageBytes = summary.lastPageBytes;
  segment.prefixCount = summary.prefixCount;
  const training = record.bytes + offsetof<Summary>();
  memory.copy(changetype<usize>(segment.training), training, offsetof<Training>());
}

/**
 * Adds the next piece of an image to a new segment with the same ids. Nobody else may use the
 * segment until it has all the pieces. If one fails, the segment can only be freed.
 */
export function loadImage(segment: Segment, start: usize, end: usize): void {
  for (let at = start; at < end;) {
    const record = changetype<Record>(at);
    if (record.kind === Kind.Page) loadPage(segment, record);
    else if (record.kind === Kind.Chunk) loadChunk(segment, record);
    else if (record.kind === Kind.SymbolTable) addSymbolTable(segment, record.bytes);
    else if (record.kind === Kind.Summary) loadSummary(segment, record);
    else loadLink(segment, record);
    at = record.bytes + record.storedBytes;
  }
}
