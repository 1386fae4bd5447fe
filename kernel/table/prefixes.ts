/*
 * Chooses the prefix that a new string shares with others, so that it is stored once. Symbols take
 * care of short prefixes, and this of long ones.
 *
 * The keys of a leaf are neighbours in byte order, so each leaf offers one prefix, and its node's
 * path is another. Now and then a new key is compared with a key of its leaf. If the two have much
 * more in common than either offer, that becomes the leaf's prefix.
 */
import { Key } from '../base/key';
import { Vector } from '../base/vector';
import { addBlob, Blob, BlobRef, NO_BLOB } from './blobs';
import { MAX_SHARED_BYTES } from './cell';
import { Group, Leaf } from './leaf';
import { Node } from './node';
import { Segment } from './segment';
import { Work } from './work';

/**
 * Sharing costs a cell about ten bytes, for which symbols can stand for a prefix of the usual
 * length. But a symbol table has room for only so many prefixes, and past that shorter ones pay too.
 */
const USUAL_SHARED_BYTES: u32 = 32;
export const MIN_SHARED_BYTES: u32 = 20;
const MANY_PREFIXES: u32 = 1000;

/** Each of a leaf's first keys is compared with another, and then one in every so many. */
const EAGER_COUNT: u32 = 4;
const COMPARE_EVERY: u32 = 32;

/** The result of `choosePrefix`: a blob, and how many of its bytes the key starts with. */
export let chosenPrefix: BlobRef = NO_BLOB;
export let chosenLength: u32 = 0;

/** How many leading bytes the key has in common with a key of its home group, if there is one. */
function commonWithNeighbour(segment: Segment, key: Key, leaf: Leaf, knownBytes: u32): u32 {
  const home = leaf.homeOf(Group.markOf(key.hash));
  if (home.filled === 0) return 0;
  const newest = Work.reader.read(segment, home.indexAt(31 - clz(home.filled)));
  const own = Work.otherReader.text;
  own.wrap(key.start, key.length);
  return own.commonWith(newest, knownBytes, MAX_SHARED_BYTES);
}

/** The key is about to go into the leaf, which is below `parent`. */
export function choosePrefix(segment: Segment, key: Key, parent: Node, leaf: Leaf): void {
  const header = leaf.header;
  let prefix = parent.path;
  let length = parent.depth;
  if (header.prefix !== NO_BLOB) {
    const offer = Blob.at(segment, header.prefix);
    const common = Vector.commonBytes(offer.bytes, key.start, min(offer.length, key.length));
    if (common > length) prefix = header.prefix;
    length = max(length, common);
  }
  if (header.count < EAGER_COUNT || header.count % COMPARE_EVERY === 0) {
    const common = commonWithNeighbour(segment, key, leaf, parent.depth);
    if (common >= MIN_SHARED_BYTES && common >= length + length / 2) {
      prefix = header.prefix = addBlob(segment, key.start, common);
      length = common;
      segment.prefixCount++;
    }
  }
  const leastBytes = segment.prefixCount < MANY_PREFIXES ? USUAL_SHARED_BYTES : MIN_SHARED_BYTES;
  chosenPrefix = length < leastBytes ? NO_BLOB : prefix;
  chosenLength = length < leastBytes ? 0 : min(length, MAX_SHARED_BYTES);
}
