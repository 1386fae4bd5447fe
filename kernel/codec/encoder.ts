/*
 * Finds the symbols of a string. It is made from a symbol table, in scratch, only while a page is
 * sealed: a lookup decodes the stored string, and never encodes its key.
 *
 * Symbols of two bytes are found by those bytes. Longer ones are in three hash tables, by their
 * first 3, 4 or 6 bytes (3, 6 or 12 for long strings). A slot holds one symbol, so a match takes no
 * loop: all four tables are tried, and the longest symbol that really matches wins.
 *
 *   the fields below | a code for each pair of bytes | the short, middle and long hash tables
 */
import { Vector } from '../base/vector';
import {
  CODE_BITS,
  FIRST_BYTE_CODE,
  FIRST_TRAINED_CODE,
  MAX_SYMBOL_LENGTH,
  SymbolTable,
} from './symbol-table';
import { PACKED_UUID_BYTES, Uuid } from './uuid';

const CODE_BYTES = <u32>sizeof<u16>();
const HASH_BITS: u32 = CODE_BITS + 2;
const HASH_TABLE_BYTES: u32 = CODE_BYTES << HASH_BITS;
const HASH_MULTIPLIER: u64 = ((<u64>0x9e3779b1) << 32) | 0x85ebca87;

const PAIRS: u32 = 64;
const SHORT_TABLE = PAIRS + (CODE_BYTES << 16);
const MIDDLE_TABLE = SHORT_TABLE + HASH_TABLE_BYTES;
const LONG_TABLE = MIDDLE_TABLE + HASH_TABLE_BYTES;
export const ENCODER_BYTES = LONG_TABLE + HASH_TABLE_BYTES;

const PAIR_LENGTH: u32 = 2;
const SHORT_LENGTH: u32 = 3;
const NO_CODE: u32 = 0;

/** The mask of a word's first `length` bytes. */
function maskOf(length: i32): u64 {
  return length >= 8 ? u64.MAX_VALUE : ((<u64>1) << (<u64>max(length, 0) * 8)) - 1;
}

@unmanaged
export class Encoder {
  symbols: SymbolTable;
  /** How many leading bytes the middle and the long hash table go by, and the masks of those. */
  private middleLength: u32;
  private longLength: u32;
  private middleMask: u64;
  private longMask: u64;
  private longSecondMask: u64;

  init(symbols: SymbolTable): void {
    memory.fill(changetype<usize>(this), 0, ENCODER_BYTES);
    this.symbols = symbols;
    this.middleLength = symbols.isForLongStrings ? 6 : 4;
    this.longLength = symbols.isForLongStrings ? 12 : 6;
    this.middleMask = maskOf(this.middleLength);
    this.longMask = maskOf(this.longLength);
    this.longSecondMask = maskOf(this.longLength - 8);
    for (let code = FIRST_TRAINED_CODE; code < symbols.codeCount; code++) this.add(code);
  }

  /** Starts to use the symbol of that code. Returns false if another symbol has its slot. */
  add(code: u32): bool {
    const symbol = this.symbols.symbolOf(code);
    let slot = this.pairSlot(symbol.text);
    if (symbol.length >= this.longLength) slot = this.longSlot(symbol.text);
    else if (symbol.length >= this.middleLength) slot = this.middleSlot(symbol.text);
    else if (symbol.length >= SHORT_LENGTH) slot = this.shortSlot(symbol.text);
    if (load<u16>(slot) !== NO_CODE) return false;
    store<u16>(slot, code);
    return true;
  }

  /** The code of the longest symbol that the `leftBytes` at `at` start with. */
  @inline codeAt(at: usize, leftBytes: u32): u32 {
    const ownBytes = ((<u32>1) << min(leftBytes, MAX_SYMBOL_LENGTH)) - 1;
    const pair = select<u32>(load<u16>(this.pairSlot(at)), NO_CODE, leftBytes >= PAIR_LENGTH);
    // A trained symbol has a higher code than any byte.
    let best = max(pair, FIRST_BYTE_CODE + load<u8>(at));
    best = this.ifMatching(load<u16>(this.shortSlot(at)), at, ownBytes, best);
    best = this.ifMatching(load<u16>(this.middleSlot(at)), at, ownBytes, best);
    return this.ifMatching(load<u16>(this.longSlot(at)), at, ownBytes, best);
  }

  /** Returns the encoded size, which is at most half more. It writes up to two steps past that. */
  @inline encode(start: usize, length: u32, out: usize): u32 {
    return Uuid.pack(start, length, out) ? PACKED_UUID_BYTES : this.writeCodes(start, length, out);
  }

  @inline private writeCodes(start: usize, length: u32, out: usize): u32 {
    let bits: u32 = 0;
    let previous: u32 = 0;
    for (let done: u32 = 0; done < length; bits += CODE_BITS) {
      const code = this.codeAt(start + done, length - done);
      // Every second code starts in the middle of a byte, after the top of the one before.
      const halved = (code << 4) | (previous >> 8);
      store<u16>(out + (bits >> 3), select<u32>(halved, code, bits & 4));
      previous = code;
      done += this.symbols.symbolOf(code).length;
    }
    return (bits + 7) >> 3;
  }

  /** `code`, if its symbol is at `at` within the mask `ownBytes`; or else `fallback`. */
  @inline private ifMatching(code: u32, at: usize, ownBytes: u32, fallback: u32): u32 {
    const symbol = this.symbols.symbolOf(code);
    const matchingBytes = <u32>ctz(~(Vector.equalBytes(at, symbol.text) & ownBytes));
    // The length of NO_CODE is 0, which wraps, and so never matches.
    return select<u32>(code, fallback, symbol.length - 1 < matchingBytes);
  }

  @inline private pairSlot(at: usize): usize {
    return changetype<usize>(this) + PAIRS + <u32>load<u16>(at) * CODE_BYTES;
  }

  @inline private shortSlot(at: usize): usize {
    return this.slotIn(SHORT_TABLE, load<u64>(at) & (((<u64>1) << (SHORT_LENGTH * 8)) - 1));
  }

  @inline private middleSlot(at: usize): usize {
    return this.slotIn(MIDDLE_TABLE, load<u64>(at) & this.middleMask);
  }

  @inline private longSlot(at: usize): usize {
    const second = (load<u64>(at, 8) & this.longSecondMask) * HASH_MULTIPLIER;
    return this.slotIn(LONG_TABLE, (load<u64>(at) & this.longMask) + second);
  }

  @inline private slotIn(table: u32, bytes: u64): usize {
    const hash = <u32>((bytes * HASH_MULTIPLIER) >> (64 - HASH_BITS));
    return changetype<usize>(this) + table + hash * CODE_BYTES;
  }
}

export const NO_ENCODER = changetype<Encoder>(0);
