/*
 * The part of a namespace that is in one heap: a trie, the records, and an index of its ids.
 * Only the holder of the namespace's writer lock changes it.
 *
 *   the fields below | a word for each directory of the id index
 */
import { NONE, Problem } from '../../src/table/wasm/contract';
import { allocTable, freeTable, refuse } from '../base/host';
import { Holder, Link } from './link';

export const DIRECTORY_COUNT: u32 = 23;

@unmanaged
export class Segment {
  root: Link;
  /** Its ids. Readers ask only for those below a durable count that they loaded atomically. */
  firstId: u32;
  endId: u32;

  /** The records' chunks, and the free part of the one being filled. */
  newestChunk: usize;
  cursor: usize;
  chunkEnd: usize;

  /** Replaced buckets that readers may still be in. */
  oldestRetired: Link;
  newestRetired: Link;

  /** The ids that stand for a string, and those strings' bytes. */
  strings: u32;
  stringBytes: u64;
  /** About what the records that have lost their ids take. */
  garbageBytes: u64;

  /**
   * Allocating a block and owning it are separate steps, on purpose: a block is adopted where it
   * is linked in, so one that is allocated and then lost shows in the leak audit.
   */
  ownedBytes: u32;
  ownedBlocks: u32;

  @inline get rootHolder(): Holder {
    return changetype<usize>(this) + offsetof<Segment>('root');
  }

  @inline directoryHolder(level: u32): usize {
    return changetype<usize>(this) + offsetof<Segment>() + level * sizeof<usize>();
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

export const SEGMENT_BYTES = <u32>(offsetof<Segment>() + DIRECTORY_COUNT * sizeof<usize>());

export function outOfMemory(sizeBytes: u32): void {
  refuse(Problem.OutOfMemory, NONE, sizeBytes);
}

export function allocOrRefuse(sizeBytes: u32): usize {
  const block = allocTable(sizeBytes);
  if (block === 0) outOfMemory(sizeBytes);
  return block;
}

export function newSegment(firstId: u32): Segment {
  const segment = changetype<Segment>(allocOrRefuse(SEGMENT_BYTES));
  segment.firstId = segment.endId = firstId;
  segment.adopt(SEGMENT_BYTES);
  return segment;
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
