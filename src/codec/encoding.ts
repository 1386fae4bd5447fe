/* The one place where text, however it was saved, becomes UTF-8. Nothing is guessed or repaired. */
import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';
import { bufferOf, CR, LF } from './ascii.js';
import { InterndError } from './errors.js';
import { countLineEnds } from './line-ends.js';
import { firstInvalidByte, isHighSurrogate } from './wtf8.js';

/** How the user names an encoding, for messages: a header's parameter, or a flag. */
export type Remedy = (encoding: string) => string;

export const CHARSET_REMEDY: Remedy = (encoding) => `add "; charset=${encoding}" to Content-Type`;

const UTF8 = 'utf-8';
const SNIFF_BYTES = 256;

/** UTF-32LE comes first: its mark starts with UTF-16LE's. */
const MARKS = [
  { encoding: UTF8, bytes: [0xef, 0xbb, 0xbf] },
  { encoding: 'utf-32le', bytes: [0xff, 0xfe, 0, 0] },
  { encoding: 'utf-32be', bytes: [0, 0, 0xfe, 0xff] },
  { encoding: 'utf-16le', bytes: [0xff, 0xfe] },
  { encoding: 'utf-16be', bytes: [0xfe, 0xff] },
];

/** Loaded on first use: most servers never see anything but UTF-8. */
function iconv(): typeof Iconv {
  return createRequire(import.meta.url)('iconv-lite') as typeof Iconv;
}

function isUtf8Name(name: string): boolean {
  return /^utf-?8(-sig)?$/i.test(name);
}

export function isKnownEncoding(name: string): boolean {
  return isUtf8Name(name) || (!/^(base64|hex)$/i.test(name) && iconv().encodingExists(name));
}

/**
 * UTF-16 with no mark is valid UTF-8 full of NULs, and would be interned as rubbish. It shows as
 * a NUL beside every line end or, on one line, beside every character.
 */
function unmarkedUtf16(head: Uint8Array): string | undefined {
  const length = Math.min(head.length, SNIFF_BYTES) & ~1;
  let hasNul = false;
  for (let at = 0; at < length; at++) hasNul ||= head[at] === 0;
  if (!hasNul || length < 4) return undefined;
  for (const [encoding, low] of [['utf-16le', 0] as const, ['utf-16be', 1] as const]) {
    const units = Array.from({ length: length / 2 }, (_, unit) => ({
      isLineEnd: head[2 * unit + low] === LF || head[2 * unit + low] === CR,
      isNarrow: head[2 * unit + 1 - low] === 0,
    }));
    const lineEnds = units.filter((unit) => unit.isLineEnd);
    if ((lineEnds.length > 0 ? lineEnds : units).every((unit) => unit.isNarrow)) return encoding;
  }
  return undefined;
}

/** A byte-order mark wins over a declared encoding. */
function detect(
  head: Uint8Array,
  declared: string | undefined,
  remedy: Remedy,
): { encoding: string; markBytes: number } {
  for (const { encoding, bytes } of MARKS) {
    if (head[0] === bytes[0] && bytes.every((byte, at) => head[at] === byte)) {
      return { encoding, markBytes: bytes.length };
    }
  }
  if (declared !== undefined) {
    return { encoding: isUtf8Name(declared) ? UTF8 : declared, markBytes: 0 };
  }
  const suspected = unmarkedUtf16(head);
  if (suspected === undefined) return { encoding: UTF8, markBytes: 0 };
  throw new InterndError(
    'INVALID_ENCODING',
    `The text looks like UTF-16 with no byte-order mark. If it is, ${remedy(suspected)}; if it is UTF-8 that holds NULs, ${remedy(UTF8)}.`,
  );
}

/** Decodes a stream that is not UTF-8, and refuses bytes that mean nothing in its encoding. */
class Transcoder {
  private readonly decoder: ReturnType<typeof Iconv.getDecoder>;
  private readonly unitBytes: number;
  private readonly invalid: RegExp;
  private held = '';
  private inputBytes = 0;
  private line = 1;

  constructor(
    private readonly encoding: string,
    private readonly remedy: Remedy,
  ) {
    this.decoder = iconv().getDecoder(encoding, {
      stripBOM: false,
    });
    this.unitBytes = /^(utf-?16|ucs-?2)/i.test(encoding) ? 2 : /^utf-?32/i.test(encoding) ? 4 : 1;
    // UTF-16 can hold a real U+FFFD. Elsewhere it is the decoder's stand-in for a bad byte.
    this.invalid = this.unitBytes === 2 ? /\p{Surrogate}/u : /[\p{Surrogate}\ufffd]/u;
  }

  write(chunk: Uint8Array, isLast: boolean): Buffer {
    this.inputBytes += chunk.length;
    let text = this.held + this.decoder.write(bufferOf(chunk));
    if (isLast) text += this.decoder.end() ?? '';
    const lastUnit = text.charCodeAt(text.length - 1);
    this.held = !isLast && (isHighSurrogate(lastUnit) || lastUnit === CR) ? text.slice(-1) : '';
    text = text.slice(0, text.length - this.held.length);

    const invalidAt = text.search(this.invalid);
    const valid = Buffer.from(invalidAt < 0 ? text : text.slice(0, invalidAt));
    this.line += countLineEnds(valid);
    if (invalidAt < 0 && !(isLast && this.inputBytes % this.unitBytes !== 0)) return valid;
    throw new InterndError(
      'INVALID_ENCODING',
      `Line ${this.line} is not valid ${this.encoding}. If the text is in another encoding, ${this.remedy('NAME')}.`,
    );
  }
}

/** The text as UTF-8, with no mark. Text that claims to be UTF-8 is left for `checkUtf8`. */
export function toUtf8(body: Uint8Array, declared: string | undefined): Uint8Array {
  const { encoding, markBytes } = detect(body, declared, CHARSET_REMEDY);
  const text = markBytes === 0 ? body : body.subarray(markBytes);
  if (encoding === UTF8) return text;
  const decoded = new Transcoder(encoding, CHARSET_REMEDY).write(text, true);
  return new Uint8Array(decoded.buffer, decoded.byteOffset, decoded.length);
}

/** `toUtf8` for a stream. */
export async function* streamToUtf8(
  source: AsyncIterable<Uint8Array>,
  declared: string | undefined,
  remedy: Remedy,
): AsyncGenerator<Uint8Array> {
  let head: Buffer | undefined = Buffer.alloc(0);
  let transcoder: Transcoder | undefined;
  const open = (start: Buffer): Buffer => {
    const { encoding, markBytes } = detect(start, declared, remedy);
    if (encoding !== UTF8) transcoder = new Transcoder(encoding, remedy);
    head = undefined;
    return start.subarray(markBytes);
  };
  for await (let chunk of source) {
    if (head !== undefined) {
      head = Buffer.concat([head, chunk]);
      // A typed line is answered at once: without NULs, nothing that follows changes its meaning.
      if (head.length < SNIFF_BYTES && (head.includes(0) || !head.includes(LF))) continue;
      chunk = open(head);
    }
    yield transcoder ? transcoder.write(chunk, false) : chunk;
  }
  const rest = head === undefined ? new Uint8Array() : open(head);
  yield transcoder ? transcoder.write(rest, true) : rest;
}

/** The error's index is the line, from 0. */
export function checkUtf8Lines(text: Uint8Array, remedy: Remedy): void {
  const at = firstInvalidByte(text);
  if (at < 0) return;
  throw new InterndError(
    'INVALID_ENCODING',
    `The byte 0x${text[at].toString(16)} is not valid UTF-8. Save the text as UTF-8, or name its encoding: for example, ${remedy('windows-1252')}.`,
    countLineEnds(text.subarray(0, at)),
  );
}

export function checkUtf8Json(text: Uint8Array): void {
  const at = firstInvalidByte(text);
  if (at < 0) return;
  throw new InterndError(
    'INVALID_ENCODING',
    `The JSON is not valid UTF-8 at byte ${at}. Send it as UTF-8, with {"base64": "..."} for other bytes.`,
  );
}
