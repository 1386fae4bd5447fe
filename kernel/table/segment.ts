/*
 * The part of a namespace that is in one heap: a range of ids, the pages that hold their strings in
 * id order, and a trie that leads from a string to its id. Only the holder of the namespace's
 * writer lock changes it.
 *
 * Inside a segment, a string is known by its index, which is its id less the segment's first id.
 *
 *   the fields of Segment | the fields of Training
 */
import { NONE, Problem } from '../../src/table/wasm/contract';
import { Check } from '../base/check';
import { allocTable, freeTable, refuse } from '../base/host';
import { Holder, Link } from './link';

/** A page describes its ids in rows of this many. */
export const ROW_IDS: u32 = 24;

/** A leaf has this many bits for an index. */
export const INDEX_BITS: u32 = 28;
const MAX_PAGE_SHIFT: u32 = 8;
const MAX_PAGES: u32 = (1 << INDEX_BITS) / (ROW_IDS << MAX_PAGE_SHIFT);

/** What decides when a new symbol table is trained. It changes only as a page is sealed. */
@unmanaged
export class Training {
  /** The size of the cells that have been sealed, before their compression. */
  sealedBytes: f64;
  /** What `sealedBytes` was at the last training, and how well the page after it compressed. */
  trainedAtBytes: f64;
  expectedRatio: f64;
  /** The pages from this one on have all compressed badly, and had this many bytes. */
  driftBytes: f64;
  driftPage: u32;
  /** How much text a symbol table is trained on. */
  sampleBytes: u32;
}

@unmanaged
export class Segment {
  root: Link;
  firstId: u32;
  /** A page has two to this power of rows. */
  pageShift: u32;

  /** Three directories of blocks. */
  pages: usize;
  chunks: usize;
  symbolTables: usize;

  /** Symbol tables are numbered from 1, and the newest is the one in use. */
  symbolTableCount: u32;
  chunkCount: u32;
  /** The chunk that new blobs go to. */
  openChunk: u32;
  /** How many blobs were made to be a leaf's prefix. */
  prefixCount: u32;
  /** No page before this one is waiting to be sealed. */
  sealedPages: u32;

  /** Replaced blocks that readers may still be in. */
  oldestDeferred: usize;
  newestDeferred: usize;

  /** While an image is being loaded, the node that was loaded last. */
  loadedNode: usize;

  /**
   * Allocating a block and owning it are separate steps, on purpose: a block is adopted where it
   * is linked in, so one that is allocated and then lost shows in the leak audit.
   */
  ownedBytes: u32;
  ownedBlocks: u32;

  /** The size of the cells of the last page that was filled, as a guess of the next one's. */
  lastPageBytes: u32;

  // The fields from here on change with each insert, and so are kept out of the first cache line.
  endId: u32;
  /** The ids that stand for a string, and those strings' bytes. */
  strings: u32;
  stringBytes: u64;
  /** About what the strings that have lost their ids take. While it is 0, there is no trace of any. */
  garbageBytes: u64;
  /** The size of the cells that are not sealed. */
  rawBytes: u64;

  @inline get rootHolder(): Holder {
    return changetype<usize>(this) + offsetof<Segment>('root');
  }

  @inline get pagesHolder(): usize {
    return changetype<usize>(this) + offsetof<Segment>('pages');
  }

  @inline get chunksHolder(): usize {
    return changetype<usize>(this) + offsetof<Segment>('chunks');
  }

  @inline get symbolTablesHolder(): usize {
    return changetype<usize>(this) + offsetof<Segment>('symbolTables');
  }

  @inline get training(): Training {
    return changetype<Training>(changetype<usize>(this) + offsetof<Segment>());
  }

  @inline get pageRows(): u32 {
    return 1 << this.pageShift;
  }

  @inline get pageIds(): u32 {
    return ROW_IDS << this.pageShift;
  }

  /** How many of its ids are below `endId`. */
  @inline countBelow(endId: u32): u32 {
    // A revoke may lower `firstId` beside a reader, which must not mix the two values.
    const firstId = this.firstId;
    return max(min(endId, this.endId), firstId) - firstId;
  }

  adopt(sizeBytes: u32): void {
    this.ownedBytes += sizeBytes;
    this.ownedBlocks++;
  }

  release(block: usize, sizeBytes: u32): void {
    this.ownedBytes -= sizeBytes;
    this.ownedBlocks--;
    freeTable(block, sizeBytes);
  }
}

export const SEGMENT_BYTES = <u32>(offsetof<Segment>() + offsetof<Training>());

export function outOfMemory(sizeBytes: u32): void {
  refuse(Problem.OutOfMemory, NONE, sizeBytes);
}

export function allocOrRefuse(sizeBytes: u32): usize {
  const block = allocTable(sizeBytes);
  if (block === 0) outOfMemory(sizeBytes);
  return block;
}

const MIN_BLOCK_STEP_BYTES: u32 = 64;
const MAX_BLOCK_STEP_BYTES: u32 = 4096;

/** Rounds up as allocators do, to one of four sizes in each doubling or to whole 4 KiB pages. */
export function usableBytes(sizeBytes: u32): u32 {
  const quarter = (<u32>1) << (29 - clz(sizeBytes | MIN_BLOCK_STEP_BYTES));
  const step = min(max(quarter, MIN_BLOCK_STEP_BYTES), MAX_BLOCK_STEP_BYTES);
  return (sizeBytes + step - 1) & ~(step - 1);
}

export function newSegment(firstId: u32, pageShift: u32, sampleBytes: u32): Segment {
  Check.that(pageShift <= MAX_PAGE_SHIFT);
  const segment = changetype<Segment>(allocOrRefuse(SEGMENT_BYTES));
  segment.firstId = segment.endId = firstId;
  segment.pageShift = pageShift;
  segment.training.sampleBytes = sampleBytes;
  segment.adopt(SEGMENT_BYTES);
  return segment;
}

/** How many more ids the segment can give. */
export function idRoomOf(segment: Segment): u32 {
  const maxIds = MAX_PAGES * segment.pageIds;
  return maxIds - min(segment.endId - segment.firstId, maxIds);
}

export function firstIdOf(segment: Segment): u32 {
  return segment.firstId;
}

export function garbageBytesOf(segment: Segment): f64 {
  return <f64>segment.garbageBytes;
}

/** Retires the ids up to `endId` without giving them. The caller holds the writer lock. */
export function skipIds(segment: Segment, endId: u32): void {
  segment.endId = endId;
}

export function endIdOf(segment: Segment): u32 {
  return segment.endId;
}

export function stringsOf(segment: Segment): u32 {
  return segment.strings;
}

export function stringBytesOf(segment: Segment): f64 {
  return <f64>segment.stringBytes;
}

export function ownedBytesOf(segment: Segment): u32 {
  return segment.ownedBytes;
}

export function ownedBlocksOf(segment: Segment): u32 {
  return segment.ownedBlocks;
}
