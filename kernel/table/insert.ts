/* Giving ids. The caller holds the writer lock, and has hashed the keys. */
import { NONE, Problem, STRING_OVERHEAD_BYTES } from '../../src/table/wasm/contract';
import { refuse } from '../base/host';
import { Elements, Key, NO_ID } from '../base/key';
import { Vector } from '../base/vector';
import { Bucket, Group, MAX_RANK } from './bucket';
import { Chunks } from './chunks';
import { makeProbes, locate } from './finder';
import { IdIndex } from './id-index';
import { Holder, isNode, Link, NO_LINK } from './link';
import { NO_NODE, Node } from './node';
import { NO_RECORD, Record } from './record';
import { burst, grow, plant, split } from './reshape';
import { reclaim } from './retired';
import { Segment } from './segment';
import { WINDOW_KEYS, Probe, Work } from './work';

/** An anchor costs a whole key, which a bucket with this many can be expected to earn back. */
export const ANCHOR_FROM_COUNT: u32 = 12;

/** A bucket of long keys bursts early, so that a page of a search compares a bounded amount. */
const MAX_WEIGHT_BYTES: u32 = 2 << 20;
const MIN_BURST_COUNT: u32 = 32;

/** What the call in progress may add: the id that it must stay below, and its room in a quota. */
let idLimit: u32 = 0;
let roomStrings: f64 = 0;
let roomBytes: f64 = 0;

export function allow(limit: u32, strings: f64, bytes: f64): void {
  idLimit = limit;
  roomStrings = strings;
  roomBytes = bytes;
}

function checkIdLeft(segment: Segment): void {
  if (segment.endId === idLimit) refuse(Problem.IdsExhausted, NONE, 0);
}

class Writer {
  /** The index's word for the next id. After this, only making a record can fail. */
  @inline static nextEntry(segment: Segment): usize {
    checkIdLeft(segment);
    return IdIndex.entryOf(segment, segment.endId, true);
  }

  @inline static giveId(segment: Segment, entry: usize, record: Record, key: Key): void {
    store<Record>(entry, record);
    key.id = record.id = segment.endId++;
    segment.strings++;
    segment.stringBytes += key.length;
    roomStrings--;
    roomBytes -= <f64>key.length;
  }

  /** `common` is how many bytes the key shares with the anchor. */
  @inline static addRecord(
    segment: Segment,
    key: Key,
    parent: Node,
    bucket: Bucket,
    anchor: Record,
    common: u32,
  ): void {
    const header = bucket.header;
    const wantsAnchor = header.count >= ANCHOR_FROM_COUNT && header.anchor === NO_RECORD;
    const shared = wantsAnchor ? 0 : Record.worthSharing(common);
    const entry = Writer.nextEntry(segment);
    const record = Chunks.take(segment, Record.sizeFor(key.length, shared));
    record.init(key, anchor, shared);
    Writer.giveId(segment, entry, record, key);
    bucket.add(Group.markOf(key.hash), record, true);
    // Address 0 holds 0, so no node has a depth of 0.
    header.weight += key.length - parent.depth;
    if (shared > 0 || header.anchor !== NO_RECORD) return;
    header.anchor = record;
    if (parent !== NO_NODE && parent.anchor === NO_RECORD) parent.anchor = record;
  }
}

/**
 * Sets the key's id, unless it is new and does not fit. The probe's place may be from before other
 * keys of its window went in: a change below it is followed, and one above shows as a wrong path.
 */
function insert(segment: Segment, probe: Probe): void {
  const key = probe.key;
  const fits = roomStrings >= 1 && roomBytes >= <f64>key.length;
  let parent = probe.parent;
  let holder: Holder = probe.holder;
  for (let isFromRoot = false; ;) {
    let link = load<Link>(holder);
    for (; isNode(link); link = load<Link>(holder)) {
      parent = Node.at(link);
      holder = parent.holderOf(key);
    }
    const bucket = Bucket.at(link);
    const found = bucket.find(key);
    if (found !== NO_RECORD) {
      key.id = found.id;
      if (found.id !== NO_ID || !fits) return;
      Writer.giveId(segment, Writer.nextEntry(segment), found, key);
      segment.garbageBytes -= key.length + STRING_OVERHEAD_BYTES;
      return;
    }

    const header = bucket.header;
    const anchor = header.anchor === NO_RECORD ? parent.anchor : header.anchor;
    const common =
      anchor !== NO_RECORD
        ? Vector.commonBytes(anchor.ownBytes, key.start, min(anchor.ownLength, key.length))
        : 0;
    const isWhole = anchor !== NO_RECORD || parent === NO_NODE;
    const onPath = isWhole ? common : parent.sample.commonWithKey(key, 0, parent.depth);
    if (onPath < parent.depth) {
      if (isFromRoot && !fits) return;
      if (isFromRoot) split(segment, key, parent, onPath);
      isFromRoot = true;
      parent = NO_NODE;
      holder = segment.rootHolder;
    } else if (!fits) {
      return;
    } else if (link === NO_LINK) {
      plant(segment, holder);
    } else if (
      (bucket.isFull && bucket.rank === MAX_RANK) ||
      (header.weight > MAX_WEIGHT_BYTES && header.count >= MIN_BURST_COUNT)
    ) {
      burst(segment, holder, bucket, parent === NO_NODE ? 0 : parent.depth + 1);
    } else if (bucket.isFull) {
      grow(segment, holder, bucket);
    } else {
      return Writer.addRecord(segment, key, parent, bucket, anchor, common);
    }
  }
}

/** Gives each key that has no id its own, or the next if it fits, left to right. */
export function internKeys(segment: Segment, keys: Elements, first: u32, end: u32): void {
  for (let next = first; next < end; next += WINDOW_KEYS) {
    const count = makeProbes(keys, next, end);
    locate(segment, count, true);
    for (let index: u32 = 0; index < count; index++) insert(segment, Work.probe(index));
  }
  reclaim(segment);
}

/** Takes an id that will never stand for a string. */
function skipId(segment: Segment): void {
  checkIdLeft(segment);
  const entry = IdIndex.entryOf(segment, segment.endId);
  if (entry !== 0) store<Record>(entry, NO_RECORD);
  segment.endId++;
}

/**
 * Gives the next id to each key in turn, and retires one for each that is missing. It stops at one that is there already, or does not fit.
 */
export function appendKeys(segment: Segment, keys: Elements, first: u32, end: u32): void {
  for (let next = first; next < end; next += WINDOW_KEYS) {
    const last = min(end, next + WINDOW_KEYS);
    for (let index = next; index < last; index++) keys.at(index).id = NO_ID;
    locate(segment, makeProbes(keys, next, end), true);
    for (let index = next, probe: u32 = 0; index < last; index++) {
      const id = segment.endId;
      if (keys.at(index).isMissing) skipId(segment);
      else insert(segment, Work.probe(probe++));
      if (segment.endId === id) return;
    }
  }
  reclaim(segment);
}
