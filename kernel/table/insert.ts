/*
 * Giving ids. The caller holds the writer lock, and has hashed the keys.
 *
 * An insert makes all the room that it needs first, so one that runs out of memory has given no id.
 * It then writes the cell, the row and the leaf's slot. The slot's mark is last, and publishes them.
 */
import { NONE, Problem } from '../../src/table/wasm/contract';
import { refuse } from '../base/host';
import { Elements, Key, NO_ID } from '../base/key';
import { Vector } from '../base/vector';
import { addBlob, Blob, BlobRef, NO_BLOB } from './blobs';
import { Cell, IN_BLOB, MAX_BODY_BYTES } from './cell';
import { findWindow, makeProbes } from './finder';
import { Leaf } from './leaf';
import { Holder, isNode, Link, NO_LINK } from './link';
import { NO_NODE, Node } from './node';
import { Page } from './page';
import { choosePrefix, chosenLength, chosenPrefix, MIN_SHARED_BYTES } from './prefixes';
import { reclaim } from './reclaim';
import { isCrowded, makeRoom, plant, split } from './reshape';
import { ROW_IDS, Segment } from './segment';
import { Probe, WINDOW_KEYS, Work } from './work';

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
  /** Writes the key's cell and row for the segment's next index. */
  @inline static addCell(segment: Segment, key: Key, prefix: BlobRef, sharedLength: u32): void {
    const index = segment.endId - segment.firstId;
    const rowNumber = index / ROW_IDS;
    const slot = index - rowNumber * ROW_IDS;
    const ownLength = key.length - sharedLength;
    const bodyBytes = select<u32>(ownLength, IN_BLOB, ownLength <= MAX_BODY_BYTES);
    const sizeByte = Cell.sizeByteFor(bodyBytes, sharedLength);
    const cellBytes = Cell.bytesOf(sizeByte);
    const page = Page.withRoom(segment, rowNumber, cellBytes);
    const body = Cell.writeHead(page.address + page.usedBytes, bodyBytes, sharedLength, prefix);
    const own = key.start + sharedLength;
    if (bodyBytes === IN_BLOB) store<BlobRef>(body, addBlob(segment, own, ownLength));
    else Cell.writeBody(body, own, ownLength);

    const row = page.rowAt(rowNumber & (segment.pageRows - 1));
    if (row.firstCell === 0) {
      row.firstCell = page.usedBytes;
      if (row === page.rowAt(page.rowCount - 1)) segment.lastPageBytes = page.cellBytes;
    }
    row.setSizeByte(slot, sizeByte);
    row.liveSlots |= 1 << slot;
    page.usedBytes += cellBytes;
    page.stringBytes += key.length;
    segment.rawBytes += cellBytes;
  }

  /** Gives the probe's key the next id, in a leaf that has room. */
  @inline static add(segment: Segment, probe: Probe, parent: Node, leaf: Leaf): void {
    const key = probe.key;
    checkIdLeft(segment);
    const mayShare = key.length >= MIN_SHARED_BYTES;
    if (mayShare) choosePrefix(segment, key, parent, leaf);
    Writer.addCell(segment, key, mayShare ? chosenPrefix : NO_BLOB, mayShare ? chosenLength : 0);
    key.id = segment.endId++;
    leaf.add(probe.mark, key.id - segment.firstId, true);
    leaf.header.weight += key.length - parent.depth;
    segment.strings++;
    segment.stringBytes += key.length;
    roomStrings--;
    roomBytes -= <f64>key.length;
  }

  /**
   * Sets the key's id if it has gone into the leaf since its window was looked up, when the segment
   * had `knownCount` strings. On the way it takes out the deleted string that the lookup met, so
   * that a string which keeps coming back does not make its lookups longer.
   */
  @inline static findRepeat(segment: Segment, probe: Probe, leaf: Leaf, knownCount: u32): void {
    for (let group = leaf.homeOf(probe.mark); ; group = leaf.after(group)) {
      for (let slots = group.matching(probe.mark); slots !== 0; slots &= slots - 1) {
        const index = group.indexAt(ctz(slots));
        if (index === probe.deletedIndex) group.remove(ctz(slots));
        if (index >= knownCount && Work.reader.read(segment, index).equals(probe.key)) {
          probe.key.id = segment.firstId + index;
        }
      }
      if (group.overflowOf(probe.mark) === 0) break;
    }
  }

  /** How many bytes of the node's path the key starts with. No node, at address 0, has no path. */
  @inline static bytesOnPath(segment: Segment, key: Key, node: Node): u32 {
    const limit = min(node.depth, key.length);
    return limit > 0 ? Vector.commonBytes(Blob.at(segment, node.path).bytes, key.start, limit) : 0;
  }
}

/**
 * Sets the id of a key that its window's lookup did not find, unless it is new and does not fit.
 * The probe's place may be from before other keys of the window went in: a change below it is
 * followed, and one above shows as a wrong path.
 */
function insert(segment: Segment, probe: Probe, knownCount: u32): void {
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
    const leaf = Leaf.at(link);
    const onPath = Writer.bytesOnPath(segment, key, parent);
    if (onPath < parent.depth) {
      if (isFromRoot && !fits) return;
      if (isFromRoot) split(segment, key, parent, onPath);
      isFromRoot = true;
      parent = NO_NODE;
      holder = segment.rootHolder;
      continue;
    }
    Writer.findRepeat(segment, probe, leaf, knownCount);
    if (key.id !== NO_ID || !fits) return;
    if (link === NO_LINK) plant(segment, holder);
    else if (isCrowded(leaf)) makeRoom(segment, parent, holder, leaf);
    else return Writer.add(segment, probe, parent, leaf);
  }
}

/** Gives each key that has no id its own, or the next if it fits, left to right. */
export function internKeys(segment: Segment, keys: Elements, first: u32, end: u32): void {
  reclaim(segment);
  for (let next = first; next < end; next += WINDOW_KEYS) {
    const count = makeProbes(keys, next, end);
    const knownCount = segment.endId - segment.firstId;
    findWindow(segment, count, knownCount, true);
    for (let number: u32 = 0; number < count; number++) {
      const probe = Work.probe(number);
      if (probe.key.id === NO_ID) insert(segment, probe, knownCount);
    }
  }
}

/**
 * Gives the next id to each key in turn, and skips one for each that is missing. It stops at a key
 * that is there already, or does not fit.
 */
export function appendKeys(segment: Segment, keys: Elements, first: u32, end: u32): void {
  reclaim(segment);
  for (let next = first; next < end; next += WINDOW_KEYS) {
    const last = min(end, next + WINDOW_KEYS);
    const knownCount = segment.endId - segment.firstId;
    for (let index = next; index < last; index++) keys.at(index).id = NO_ID;
    findWindow(segment, makeProbes(keys, next, end), knownCount, true);
    for (let index = next, number: u32 = 0; index < last; index++) {
      const id = segment.endId;
      if (keys.at(index).isMissing) {
        checkIdLeft(segment);
        segment.endId++;
      } else if (keys.at(index).id === NO_ID) {
        insert(segment, Work.probe(number++), knownCount);
      }
      if (segment.endId === id) return;
    }
  }
}
