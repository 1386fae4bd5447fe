/*
 * A blob is a run of bytes that is kept outside the pages: a prefix that many strings share, the
 * path of a node, or a string that is too long for a page. It is never compressed or moved, and
 * lives as long as its segment. Blobs lie end to end, in chunks.
 *
 *   chunk:      0 size | 4 bytes used | 16 blobs, each at a multiple of 16 | a step of slack
 *   blob:       0 length | 4 bytes
 *   reference:  the chunk's number in the top 17 bits, then the blob's offset there, over 16
 */
import { Check } from '../base/check';
import { STEP } from '../base/vector';
import { Directory } from './directory';
import { allocOrRefuse, Segment, usableBytes } from './segment';

export type BlobRef = u32;
export const NO_BLOB: BlobRef = 0;

const ALIGN_BYTES: u32 = 16;
const OFFSET_BITS: u32 = 15;
const FIRST_BLOB: u32 = ALIGN_BYTES;

/** A chunk is a share of what the segment owns, so its unused end is in proportion. */
const CHUNK_SHARE: u32 = 32;
const MIN_CHUNK_BYTES: u32 = 256;
const MAX_CHUNK_BYTES: u32 = ALIGN_BYTES << OFFSET_BITS;

@unmanaged
export class Chunk {
  sizeBytes: u32;
  usedBytes: u32;

  @inline static of(segment: Segment, number: u32): Chunk {
    return changetype<Chunk>(Directory.at(segment.chunks).find(number));
  }

  /** What is left for blobs that a reference can reach. */
  @inline get freeBytes(): u32 {
    return this.usedBytes < MAX_CHUNK_BYTES ? max(this.sizeBytes, STEP) - STEP - this.usedBytes : 0;
  }
}

@unmanaged
export class Blob {
  length: u32;

  @inline static at(segment: Segment, ref: BlobRef): Blob {
    Check.that(ref !== NO_BLOB);
    const chunk = Directory.at(segment.chunks).get(ref >> OFFSET_BITS);
    return changetype<Blob>(chunk + (ref & ((1 << OFFSET_BITS) - 1)) * ALIGN_BYTES);
  }

  @inline get bytes(): usize {
    return changetype<usize>(this) + offsetof<Blob>();
  }
}

/** Adds a chunk with room for a whole number of blobs of that size, and returns its number. */
function addChunk(segment: Segment, blobBytes: u32): u32 {
  const usualBytes = min(max(segment.ownedBytes / CHUNK_SHARE, MIN_CHUNK_BYTES), MAX_CHUNK_BYTES);
  const sizeBytes = usableBytes(
    FIRST_BLOB + max<u32>(usualBytes / blobBytes, 1) * blobBytes + STEP,
  );
  const number = segment.chunkCount;
  Check.that(number < (<u32>1) << (32 - OFFSET_BITS));
  const directory = Directory.reserve(segment, segment.chunksHolder, number);
  const chunk = changetype<Chunk>(allocOrRefuse(sizeBytes));
  chunk.sizeBytes = sizeBytes;
  chunk.usedBytes = FIRST_BLOB;
  directory.publish(number, changetype<usize>(chunk));
  segment.adopt(sizeBytes);
  segment.chunkCount++;
  return number;
}

/** A new blob of that length, whose bytes the caller writes. */
export function reserveBlob(segment: Segment, length: u32): BlobRef {
  const blobBytes = (<u32>offsetof<Blob>() + length + ALIGN_BYTES - 1) & ~(ALIGN_BYTES - 1);
  const open = Chunk.of(segment, segment.openChunk);
  const number = blobBytes <= open.freeBytes ? segment.openChunk : addChunk(segment, blobBytes);
  const chunk = Chunk.of(segment, number);
  const ref = (number << OFFSET_BITS) | (chunk.usedBytes / ALIGN_BYTES);
  const blob = Blob.at(segment, ref);
  Check.inside(changetype<usize>(blob), blobBytes, changetype<usize>(chunk), chunk.sizeBytes);
  blob.length = length;
  chunk.usedBytes += blobBytes;
  if (chunk.freeBytes > open.freeBytes) segment.openChunk = number;
  return ref;
}

export function addBlob(segment: Segment, start: usize, length: u32): BlobRef {
  const ref = reserveBlob(segment, length);
  memory.copy(Blob.at(segment, ref).bytes, start, length);
  return ref;
}
