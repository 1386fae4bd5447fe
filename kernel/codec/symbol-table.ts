/*
 * A static symbol table, as in FSST, but with codes of 12 bits. A string is stored as the codes of
 * its symbols, packed from the low bits up, and can be decoded without any other string.
 *
 *   table:   a symbol for each code. Code 0 is the empty padding, and codes 1 to 256 are the bytes.
 *   symbol:  0 up to 15 bytes of text, then zeroes | 15 the text's length
 *
 * The padding symbol has no text, so the table's own fields lie there.
 */
import { Check } from '../base/check';
import { Vector } from '../base/vector';
import { PACKED_UUID_BYTES, Uuid } from './uuid';

export const CODE_BITS: u32 = 12;
export const MAX_CODES: u32 = 1 << CODE_BITS;
export const FIRST_BYTE_CODE: u32 = 1;
export const FIRST_TRAINED_CODE: u32 = FIRST_BYTE_CODE + 256;

export const SYMBOL_BYTES: u32 = 16;
export const MAX_SYMBOL_LENGTH: u32 = SYMBOL_BYTES - 1;
export const MAX_SYMBOL_TABLE_BYTES = MAX_CODES * SYMBOL_BYTES;

/** The decoder takes six codes a step, which is a whole word of most languages: four, then two. */
const FOUR_CODES_BYTES: i32 = 6;
const SIX_CODES_BYTES: i32 = 9;

@unmanaged
export class Symbol {
  @inline get text(): usize {
    return changetype<usize>(this);
  }

  @inline get length(): u32 {
    return load<u8>(this.text, MAX_SYMBOL_LENGTH);
  }

  /** Makes this the text of `left` and then of `right`, cut to fit. Writes two steps past its end. */
  @inline join(left: Symbol, right: Symbol): void {
    const length = min(left.length + right.length, MAX_SYMBOL_LENGTH);
    Vector.copyStep(this.text, left.text);
    Vector.copyStep(this.text + left.length, right.text);
    Vector.clearStep(this.text + length);
    store<u8>(this.text, length, MAX_SYMBOL_LENGTH);
  }
}

@unmanaged
export class SymbolTable {
  codeCount: u32;
  /** Whether it was trained on long strings, for which the encoder looks further ahead. */
  isForLongStrings: bool;

  @inline get sizeBytes(): u32 {
    return this.codeCount * SYMBOL_BYTES;
  }

  @inline symbolOf(code: u32): Symbol {
    Check.that(code < MAX_CODES);
    return changetype<Symbol>(changetype<usize>(this) + code * SYMBOL_BYTES);
  }

  /** Gives zeroed memory the symbols that every table has. */
  init(isForLongStrings: bool): void {
    this.codeCount = FIRST_TRAINED_CODE;
    this.isForLongStrings = isForLongStrings;
    for (let byte: u32 = 0; byte < 256; byte++) {
      const text = this.symbolOf(FIRST_BYTE_CODE + byte).text;
      store<u8>(text, byte);
      store<u8>(text, 1, MAX_SYMBOL_LENGTH);
    }
  }

  /** Decodes what the encoder wrote, and returns its length. Writes up to a step past the end. */
  @inline decode(start: usize, sizeBytes: u32, out: usize): u32 {
    return sizeBytes === PACKED_UUID_BYTES
      ? Uuid.unpack(start, out)
      : this.decodeCodes(start, sizeBytes, out);
  }

  @inline private decodeCodes(start: usize, sizeBytes: u32, out: usize): u32 {
    let end = out;
    let at = start;
    let leftBytes = <i32>sizeBytes;
    do {
      const four = SymbolTable.paddedBits(at, leftBytes);
      const two = SymbolTable.paddedBits(at + FOUR_CODES_BYTES, leftBytes - FOUR_CODES_BYTES);
      end = this.append(end, four);
      end = this.append(end, four >> CODE_BITS);
      end = this.append(end, four >> (2 * CODE_BITS));
      end = this.append(end, four >> (3 * CODE_BITS));
      end = this.append(end, two);
      end = this.append(end, two >> CODE_BITS);
      at += SIX_CODES_BYTES;
      leftBytes -= SIX_CODES_BYTES;
    } while (leftBytes > 0);
    return <u32>(end - out);
  }

  /** Writes the symbol of the lowest code in `bits`, and returns the new end. */
  @inline private append(end: usize, bits: u64): usize {
    const code = (<u32>bits) & (MAX_CODES - 1);
    if (Check.isOn) Check.that(code < this.codeCount);
    const symbol = this.symbolOf(code);
    const length = symbol.length;
    Vector.copyStep(end, symbol.text);
    return end + length;
  }

  /** The next four codes. Only `leftBytes` are the string's own, and the rest read as padding. */
  @inline private static paddedBits(at: usize, leftBytes: i32): u64 {
    const ownBits = <u64>(min(max(leftBytes, 0), FOUR_CODES_BYTES) << 3);
    return load<u64>(at) & (((<u64>1) << ownBits) - 1);
  }
}
