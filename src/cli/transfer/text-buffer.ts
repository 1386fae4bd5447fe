const DIGIT_ZERO = 0x30;
const MAX_DIGITS = 10;

/** Builds text from many short parts. For those a loop is faster than a call to `Buffer.copy`. */
export class TextBuffer {
  length = 0;
  private bytes = Buffer.alloc(0);

  add(part: Uint8Array): void {
    const bytes = this.withRoom(part.length);
    let to = this.length;
    for (let from = 0; from < part.length; from++) bytes[to++] = part[from];
    this.length = to;
  }

  addText(text: string, encoding: BufferEncoding = 'utf8'): void {
    const bytes = this.withRoom(Buffer.byteLength(text, encoding));
    this.length += bytes.write(text, this.length, encoding);
  }

  /** In decimal. It must be a whole number from 0 to 2^32 − 1. */
  addNumber(value: number): void {
    const bytes = this.withRoom(MAX_DIGITS);
    let digits = 1;
    for (let limit = 10; limit <= value; limit *= 10) digits++;
    this.length += digits;
    for (let to = this.length - 1, rest = value >>> 0; digits > 0; digits--) {
      const tens = (rest / 10) >>> 0;
      bytes[to--] = DIGIT_ZERO + rest - 10 * tens;
      rest = tens;
    }
  }

  /** Adds a range of `source` and returns true, unless it has a byte whose entry in `marked` is 1. */
  addUnlessAny(marked: Uint8Array, source: Uint8Array, start: number, end: number): boolean {
    const bytes = this.withRoom(end - start);
    let [to, found] = [this.length, 0];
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

  private withRoom(moreBytes: number): Buffer {
    if (this.length + moreBytes > this.bytes.length) {
      const larger = Buffer.allocUnsafe(2 * (this.length + moreBytes));
      this.bytes.copy(larger, 0, 0, this.length);
      this.bytes = larger;
    }
    return this.bytes;
  }
}
