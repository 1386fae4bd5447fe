/*
 * Taking ids away. The caller holds the writer lock.
 *
 * A delete only clears the id's bit in its row. The string's bytes stay in its cell, and parts of
 * them may be in a prefix, a node's path or a symbol table. All of those belong to the segment, and
 * hold nothing from any other. So a compaction erases a string by copying the rest to a new segment.
 */
import { STRING_OVERHEAD_BYTES } from '../../src/table/wasm/contract';
import { freeTable } from '../base/host';
import { Elements } from '../base/key';
import { Chunk } from './blobs';
import { Directory } from './directory';
import { Leaf, removeFrom } from './leaf';
import { isNode, Link } from './link';
import { Node } from './node';
import { nextLiveIndex, Page } from './page';
import { reclaim } from './reclaim';
import { freeTrie } from './reshape';
import { Segment, SEGMENT_BYTES } from './segment';
import { symbolTableOf, Text } from './text';
import { Work } from './work';

/** Makes the index stand for no string, if it stands for one. */
function remove(segment: Segment, index: u32): void {
  const length = Work.reader.read(segment, index).length;
  const cell = Work.reader.cell;
  if (!cell.isLive) return;
  cell.row.liveSlots &= ~(1 << cell.slot);
  cell.page.stringBytes -= length;
  segment.strings--;
  segment.stringBytes -= length;
  segment.garbageBytes += length + STRING_OVERHEAD_BYTES;
}

/** Retires those of the keys' ids that are live in the segment. */
export function retireIds(segment: Segment, keys: Elements, first: u32, end: u32): void {
  for (let number = first; number < end; number++) {
    const index = keys.at(number).id - segment.firstId;
    if (index < segment.endId - segment.firstId) remove(segment, index);
  }
}

function leafOf(segment: Segment, text: Text): Leaf {
  let link: Link = segment.root;
  while (isNode(link)) link = Node.at(link).linkAt(text.edgeAt(Node.at(link).depth));
  return Leaf.at(link);
}

/** Removes all the leaf's strings from `firstIndex` on at once, so that it is visited only once. */
function revokeInLeaf(segment: Segment, leaf: Leaf, firstIndex: u32): void {
  for (let number: u32 = 0, count = Work.gather(leaf); number < count; number++) {
    if (Work.entry(number).index >= firstIndex) remove(segment, Work.entry(number).index);
  }
  removeFrom(leaf.block, leaf.sizeBytes, firstIndex);
}

/**
 * Takes back the ids from `firstId` on, which no reader has seen, so that they are given again.
 * Their slots must go too, since their indexes will stand for other strings. It allocates nothing.
 */
export function revokeIds(segment: Segment, firstId: u32): void {
  const first = segment.countBelow(firstId);
  const end = segment.endId - segment.firstId;
  for (let index = first; (index = nextLiveIndex(segment, index, end)) < end; index++) {
    revokeInLeaf(segment, leafOf(segment, Work.reader.read(segment, index)), first);
  }
  const pageCount = Directory.at(segment.pages).capacity;
  for (let number = first / segment.pageIds; first < end && number < pageCount; number++) {
    const page = Page.of(segment, number);
    segment.rawBytes -= page.cellBytes;
    page.truncate(max(first, number * segment.pageIds) - number * segment.pageIds);
    segment.rawBytes += page.cellBytes;
  }
  segment.firstId = min(segment.firstId, firstId);
  segment.endId = min(segment.endId, firstId);
}

/** Gives back everything. No other thread may still use the segment. */
export function freeSegment(segment: Segment): void {
  reclaim(segment, true);
  freeTrie(segment.root);
  for (let number: u32 = 0; number < Directory.at(segment.pages).capacity; number++) {
    const page = Page.of(segment, number);
    if (page.address !== 0) freeTable(page.address, page.sizeBytes);
  }
  for (let number: u32 = 0; number < segment.chunkCount; number++) {
    const chunk = Chunk.of(segment, number);
    freeTable(changetype<usize>(chunk), chunk.sizeBytes);
  }
  for (let number: u32 = 1; number <= segment.symbolTableCount; number++) {
    const symbols = symbolTableOf(segment, number);
    freeTable(changetype<usize>(symbols), symbols.sizeBytes);
  }
  Directory.at(segment.pages).deinit();
  Directory.at(segment.chunks).deinit();
  Directory.at(segment.symbolTables).deinit();
  freeTable(changetype<usize>(segment), SEGMENT_BYTES);
}
