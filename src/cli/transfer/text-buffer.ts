import { WORD_BYTES } from '../../wire/frames.js';

const DIGIT_ZERO = 0x30;
const MAX_DIGITS = 10;
const SHORT_TEXT_BYTES = 4 * WORD_BYTES;

/** Up to 16 ASCII characters, as the words that `TextBuffer` adds them by. */
export class ShortText {
  readonly words: Int32Array;
  readonly length: number;

  constructor(text: string) {
    const bytes = Buffer.alloc(SHORT_TEXT_BYTES);
    this.length = bytes.write(text);
    this.words = Int32Array.from({ length: 4 }, (_, at) => bytes.readInt32LE(at * WORD_BYTES));
  }
}

/** Builds text from many short parts, for which a call to `Buffer.copy` would cost more than the copy. */
export class TextBuffer {
  length = 0;
  private bytes = Buffer.alloc(0);
  private view = new DataView(this.bytes.buffer);

  add({ words, length }: ShortText): void {
    this.reserve(SHORT_TEXT_BYTES);
    for (let done = 0; done < length; done += WORD_BYTES)
      this.view.setInt32(this.length + done, words[done >> 2], true);
    this.length += length;
  }

  addText(text: string, encoding: BufferEncoding = 'utf8'): void {
    this.reserve(Buffer.byteLength(text, encoding));
    this.length += this.bytes.write(text, this.length, encoding);
  }

  /** In decimal. It must be a whole number from 0 to 2^32 − 1. */
  addNumber(value: number): void {
    this.reserve(MAX_DIGITS);
    const { bytes, length: start } = this;
    let end = start + 1;
    for (let limit = 10; limit <= value; limit *= 10) end++;
    for (let to = end - 1, rest = value >>> 0; to >= start; to--) {
      const tens = ((rest >>> 0) / 10) >>> 0;
      bytes[to] = DIGIT_ZERO + rest - 10 * tens;
      rest = tens;
    }
    this.length = end;
  }

  /** Adds a range of `source` and returns true, unless it has a byte whose entry in `marked` is 1. */
  addUnlessAny(marked: Uint8Array, source: Uint8Array, start: number, end: number): boolean {
    this.reserve(end - start);
    const { bytes } = this;
    let to = this.length;
    let found = 0;
    for (let from = start; from < end; from++) found |= marked[(bytes[to++] = source[from])];
    if (found === 0) this.length = to;
    return found === 0;
  }

  /** Returns a copy of the text, and starts again. */
  take(): Buffer {
    const text = Buffer.from(this.bytes.subarray(0, this.length));
    this.length = 0;
    return text;
  }

  private reserve(moreBytes: number): void {
    if (this.length + moreBytes > this.bytes.length) this.grow(2 * (this.length + moreBytes));
  }

  private grow(sizeBytes: number): void {
    const larger = Buffer.allocUnsafeSlow(sizeBytes);
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
    this.view = new DataView(larger.buffer);
  }
}
