/*
 * The payload of a log's chunk: for each string, its length in LEB128 (seven bits a byte, low bits
 * first, the top bit set on all but the last), then its bytes. A retired id is the two bytes 80 00,
 * which no length is written as.
 */
import { NONE, Problem } from '../../src/table/wasm/contract';
import { byteAt } from './ascii';
import { refuse } from './host';
import { Elements, MISSING } from './key';
import { List } from './list';

const MORE: u32 = 0x80;
const LENGTH_BITS: u32 = 7;
const MAX_LENGTH_SHIFT: u32 = 3 * LENGTH_BITS;
const HOLE: u16 = 0x0080;
const HOLE_BYTES: u32 = 2;

/** Adds up to `maxKeys` keys from the payload, and returns where it stopped. */
export function readPayload(start: usize, end: usize, keys: Elements, maxKeys: u32): usize {
  let at = start;
  for (let count: u32 = 0; count < maxKeys && at < end; count++) {
    if (load<u16>(at) === HOLE && end - at >= HOLE_BYTES) {
      keys.pushMissing((at += HOLE_BYTES));
      continue;
    }
    let length: u32 = 0;
    for (let shift: u32 = 0, byte = MORE; byte >= MORE; shift += LENGTH_BITS) {
      if (shift > MAX_LENGTH_SHIFT || at === end) refuse(Problem.MalformedChunk, NONE, 0);
      byte = byteAt(at++);
      length |= (byte & ~MORE) << shift;
    }
    if (length > end - at) refuse(Problem.MalformedChunk, NONE, 0);
    keys.pushKey(at, length);
    at += length;
  }
  return at;
}

function entryBytes(length: u32): u32 {
  if (length === MISSING) return HOLE_BYTES;
  return length + (length < MORE ? 1 : (32 - clz(length) + LENGTH_BITS - 1) / LENGTH_BITS);
}

/**
 * Makes `text` the payload of a run of keys from `first`, whose lengths are known, with room where
 * their bytes are to go. The run has one key, or fits in `maxBytes`. Returns its end.
 */
export function layOutPayload(
  keys: Elements,
  first: u32,
  end: u32,
  text: List,
  maxBytes: u32,
): u32 {
  let next = first;
  let sizeBytes: u32 = 0;
  for (; next < end; next++) {
    const more = entryBytes(keys.at(next).length);
    if (next > first && sizeBytes + more > maxBytes) break;
    sizeBytes += more;
  }
  text.length = 0;
  text.reserve(sizeBytes);
  let at = text.data;
  for (let index = first; index < next; index++) {
    const key = keys.at(index);
    if (key.isMissing) {
      store<u16>(at, HOLE);
      at += HOLE_BYTES;
    } else {
      let rest = key.length;
      for (; rest >= MORE; rest >>= LENGTH_BITS) store<u8>(at++, rest | MORE);
      store<u8>(at++, rest);
    }
    key.start = at;
    at = key.end;
  }
  text.endAt(at);
  return next;
}
