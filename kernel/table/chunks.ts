/*
 * Where records go: end to end, in a list of chunks.
 *
 *   0 previous chunk | 4 size | ...records | a step of slack
 */
import { Check } from '../base/check';
import { freeTable } from '../base/host';
import { STEP } from '../base/vector';
import { Record } from './record';
import { allocOrRefuse, Segment } from './segment';

@unmanaged
class Chunk {
  previous: usize;
  sizeBytes: u32;
}

const OVERHEAD_BYTES = <u32>offsetof<Chunk>() + STEP;
const PAGE_BYTES: u32 = 4096;
const FIRST_CHUNK_BYTES: u32 = 512;
const USUAL_CHUNK_BYTES: u32 = 16_384;

/** A chunk has room for a whole number of records like the one that needed it, to bound waste. */
const RECORDS_PER_CHUNK: u32 = 8;
const MAX_SHARED_CHUNK_BYTES: u32 = 524_288 + PAGE_BYTES;

function chunkBytesFor(segment: Segment, recordBytes: u32): u32 {
  const newest = segment.newestChunk;
  const doubled = newest === 0 ? FIRST_CHUNK_BYTES : 2 * changetype<Chunk>(newest).sizeBytes;
  const usual = min(doubled, USUAL_CHUNK_BYTES);
  const records = max<u32>(1, min(RECORDS_PER_CHUNK, MAX_SHARED_CHUNK_BYTES / recordBytes));
  const roomy = OVERHEAD_BYTES + records * recordBytes;
  return roomy <= usual ? usual : (roomy + PAGE_BYTES - 1) & ~(PAGE_BYTES - 1);
}

/** Of the old chunk and the new, filling goes on in the one with more room. */
function takeFromNewChunk(segment: Segment, recordBytes: u32): usize {
  const sizeBytes = chunkBytesFor(segment, recordBytes);
  const block = allocOrRefuse(sizeBytes);
  changetype<Chunk>(block).previous = segment.newestChunk;
  changetype<Chunk>(block).sizeBytes = sizeBytes;
  segment.newestChunk = block;
  segment.adopt(sizeBytes);
  const record = block + offsetof<Chunk>();
  Check.inside(record, recordBytes + STEP, block, sizeBytes);
  if (sizeBytes - OVERHEAD_BYTES - recordBytes > segment.chunkEnd - segment.cursor) {
    segment.cursor = record + recordBytes;
    segment.chunkEnd = block + sizeBytes - STEP;
  }
  return record;
}

export class Chunks {
  /** Room for a record, with a step after it that is nobody's yet. */
  @inline static take(segment: Segment, recordBytes: u32): Record {
    const cursor = segment.cursor;
    if (recordBytes > segment.chunkEnd - cursor) {
      return changetype<Record>(takeFromNewChunk(segment, recordBytes));
    }
    segment.cursor = cursor + recordBytes;
    return changetype<Record>(cursor);
  }

  static deinit(segment: Segment): void {
    for (let block = segment.newestChunk; block !== 0;) {
      const previous = changetype<Chunk>(block).previous;
      freeTable(block, changetype<Chunk>(block).sizeBytes);
      block = previous;
    }
  }
}
