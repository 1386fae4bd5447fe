/*
 * Chooses the prefix that a new string shares with others, so that it is stored once. Symbols take
 * care of short prefixes, and this of long ones.
 *
 * The keys of a leaf are neighbours in byte order, so each leaf offers one prefix, and its node's
 * path is another. Now and then a new key is compared with a key of its leaf. If the two have much
 * more in common than either offer, that becomes the leaf's prefix.
 *
 * No choice here may depend on a key's hash. A replay has another secret, and the same strings must
 * come to the same size, or a store that was accepted might not fit again.
 */
import { Key } from '../base/key';
import { Vector } from '../base/vector';
import { addBlob, Blob, BlobRef, NO_BLOB } from './blobs';
import { MAX_SHARED_BYTES } from './cell';
import { Leaf } from './leaf';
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

/**
 * A burst leaves most of its leaves with no prefix. There, a key that would store this many bytes of
 * its own is compared at once, since storing them costs more than comparing them does.
 */
const LONG_REST_BYTES: u32 = 128;

/** One key in eight becomes its leaf's neighbour, at uneven steps, since kinds of key may take turns. */
const SCATTER_MULTIPLIER: u32 = 0x9e3779b1;
const NEIGHBOUR_LIMIT: u32 = u32.MAX_VALUE / 8;

/** The result of `choosePrefix`: a blob, and how many of its bytes the key starts with. */
export let chosenPrefix: BlobRef = NO_BLOB;
export let chosenLength: u32 = 0;

/** How many leading bytes the key has in common with the string of that index, if there is one. */
function commonWithStored(segment: Segment, key: Key, index: u32): u32 {
  const own = Work.otherReader.text;
  own.wrap(key.start, key.length);
  return own.commonWith(Work.reader.read(segment, index), 0, MAX_SHARED_BYTES);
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
  const count = <u32>header.count;
  const lacksPrefix = header.prefix === NO_BLOB && key.length - length >= LONG_REST_BYTES;
  if (lacksPrefix || count < EAGER_COUNT || count % COMPARE_EVERY === 0) {
    const common = commonWithStored(segment, key, header.neighbourIndex);
    if (common >= MIN_SHARED_BYTES && common >= length + length / 2) {
      prefix = header.prefix = addBlob(segment, key.start, common);
      length = common;
      segment.prefixCount++;
    }
  }
  const index = segment.endId - segment.firstId;
  if (count < EAGER_COUNT || index * SCATTER_MULTIPLIER < NEIGHBOUR_LIMIT) {
    header.neighbourIndex = index;
  }
  const leastBytes = segment.prefixCount < MANY_PREFIXES ? USUAL_SHARED_BYTES : MIN_SHARED_BYTES;
  chosenPrefix = length < leastBytes ? NO_BLOB : prefix;
  chosenLength = length < leastBytes ? 0 : min(length, MAX_SHARED_BYTES);
}
