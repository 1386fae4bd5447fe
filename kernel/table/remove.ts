/*
 * Taking ids away. The record stays in the trie with no id, since others may lean on it as their
 * anchor or sample, and is taken up again if its string comes back. The caller holds the writer lock.
 */
import { STRING_OVERHEAD_BYTES } from '../../src/table/wasm/contract';
import { freeTable } from '../base/host';
import { Elements, NO_ID } from '../base/key';
import { Chunks } from './chunks';
import { IdIndex } from './id-index';
import { NO_RECORD } from './record';
import { freeTrie } from './reshape';
import { reclaim } from './retired';
import { Segment, SEGMENT_BYTES } from './segment';

function remove(segment: Segment, id: u32): void {
  const record = IdIndex.get(segment, id);
  if (record === NO_RECORD || record.id !== id) return;
  record.id = NO_ID;
  segment.strings--;
  segment.stringBytes -= record.length;
  segment.garbageBytes += record.length + STRING_OVERHEAD_BYTES;
}

/** Retires those of the keys' ids that are live in the segment. */
export function retireIds(segment: Segment, keys: Elements, first: u32, end: u32): void {
  for (let index = first; index < end; index++) remove(segment, keys.at(index).id);
}

/** Takes back the ids from `firstId` on, which no reader has seen, so that they are given again. */
export function revokeIds(segment: Segment, firstId: u32): void {
  for (let id = max(firstId, segment.firstId); id < segment.endId; id++) remove(segment, id);
  segment.firstId = min(segment.firstId, firstId);
  segment.endId = min(segment.endId, firstId);
}

/** Gives back everything. No other thread may still use the segment. */
export function freeSegment(segment: Segment): void {
  reclaim(segment, true);
  freeTrie(segment.root);
  IdIndex.deinit(segment);
  Chunks.deinit(segment);
  freeTable(changetype<usize>(segment), SEGMENT_BYTES);
}
