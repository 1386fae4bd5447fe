/*
 * Recognises a header that comes again, as where files were joined. The other file may differ in its
 * quotes, spaces, case and order of columns, so rows are compared by a hash that ignores those.
 */
import { byteAt, SPACE } from '../base/ascii';
import { List } from '../base/list';
import { ThreadLocal } from '../base/thread-local';
import { bodyOf } from '../read/text';
import { afterMark } from './cell';
import { Dialect } from './dialect';

/** The scanner's state and the dialect come first. */
const WORK_OFFSET: u32 = 256;

const LETTER_A: u32 = 0x41;
const LETTERS: u32 = 26;
const LOWER_CASE: u32 = 0x20;
const HASH_FACTOR: u64 = 0x9e3779b97f4a7c15;

@unmanaged
export class Header {
  /** The sum of the hashes of its names. */
  hash: u64;
  /** A bit for each byte in its names, modulo 64, in lower case. It rules out most rows at once. */
  bytes: u64;

  @inline static get current(): Header {
    return changetype<Header>(ThreadLocal.work(WORK_OFFSET, offsetof<Header>()));
  }

  @inline matches(start: usize, end: usize): bool {
    return this.hash !== 0 && this.hashOf(start, end, false) === this.hash;
  }

  /** Returns 0 at a byte that the header lacks, unless it `learns` the header's bytes. */
  hashOf(start: usize, end: usize, learns: bool): u64 {
    const dialect = Dialect.current;
    let sum: u64 = 0;
    let hash: u64 = 0;
    for (let at = start; at < end; at++) {
      let byte = byteAt(at);
      if (dialect.isLead(byte)) {
        sum += hash;
        hash = 0;
      } else if (byte > SPACE && byte !== dialect.quote) {
        if (byte - LETTER_A < LETTERS) byte |= LOWER_CASE;
        const bit = (<u64>1) << byte;
        if (learns) this.bytes |= bit;
        else if ((this.bytes & bit) === 0) return 0;
        hash = rotl((hash ^ byte) * HASH_FACTOR, 29);
      }
    }
    return sum + hash;
  }
}

/** The text is the header's row, in the dialect that has been set. */
export function setHeader(text: List): void {
  const header = Header.current;
  header.bytes = 0;
  header.hash = header.hashOf(afterMark(bodyOf(text)), text.end, true);
}
