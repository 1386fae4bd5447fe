/* The one place where text, however it was saved, becomes UTF-8. Nothing is guessed or repaired. */
import { bufferOf, CR, LF } from '../bytes.js';
import { InterndError } from '../errors.js';
import { checkDescriptors, requireDependency } from '../installed.js';
import { firstInvalidByte, isHighSurrogate } from '../wtf8.js';
import { peek } from './blocks.js';
import { plainOrder, suspectedUtf16 } from './byte-order.js';
import { countLineEnds } from './line-ends.js';
import type Iconv from 'iconv-lite';

/** How the user names an encoding, for messages: a header's parameter, or a flag. */
export type Remedy = (encoding: string) => string;

export const CHARSET_REMEDY: Remedy = (encoding) => `add "; charset=${encoding}" to Content-Type`;
export const ENCODING_REMEDY: Remedy = (encoding) => `pass --encoding ${encoding}`;

const UTF8 = 'utf-8';
const SNIFF_BYTES = 256;
const LONE_SURROGATE = '\udc00';

/** UTF-32LE comes first: its mark starts with UTF-16LE's. */
const MARKS = [
  { encoding: UTF8, bytes: [0xef, 0xbb, 0xbf] },
  { encoding: 'utf-32le', bytes: [0xff, 0xfe, 0, 0] },
  { encoding: 'utf-32be', bytes: [0, 0, 0xfe, 0xff] },
  { encoding: 'utf-16le', bytes: [0xff, 0xfe] },
  { encoding: 'utf-16be', bytes: [0xfe, 0xff] },
];

/** The canonical names of the encodings whose code and tables have been loaded. */
const loadedEncodings = new Set<string>();

/** iconv-lite, with an encoding loaded if it has it. Most servers never see anything but UTF-8. */
function iconvFor(name: string): typeof Iconv {
  const iconv = requireDependency<typeof Iconv>('iconv-lite');
  if (loadedEncodings.has(canonical(name))) return iconv;
  checkDescriptors();
  if (iconv.encodingExists(name)) loadedEncodings.add(canonical(name));
  return iconv;
}

/** As iconv-lite reads a name: `UTF_8`, `utf-8` and `utf8` are one. */
function canonical(name: string): string {
  return name.toLowerCase().replace(/:\d{4}$|[^0-9a-z]/g, '');
}

function isUtf8Name(name: string): boolean {
  return /^(unicode11)?utf8(sig)?$/.test(canonical(name));
}

function unitBytesOf(name: string): 1 | 2 | 4 {
  if (/^(utf16|ucs2)/.test(canonical(name))) return 2;
  return /^(utf32|ucs4)/.test(canonical(name)) ? 4 : 1;
}

/** iconv-lite also has names for ways to write bytes as text, which are no charsets. */
export function isKnownEncoding(name: string): boolean {
  if (isUtf8Name(name)) return true;
  return !/^(base64|hex)$/.test(canonical(name)) && iconvFor(name).encodingExists(name);
}

/** Adds the byte order to a name that leaves it open. */
function withOrder(declared: string, head: Buffer, remedy: Remedy): string {
  const unitBytes = unitBytesOf(declared);
  if (unitBytes === 1 || !/^(utf16|utf32|ucs4)$/.test(canonical(declared))) return declared;
  const family = `utf-${8 * unitBytes}`;
  const order = plainOrder(head, unitBytes);
  if (order) return family + order;
  throw new InterndError(
    'INVALID_ENCODING',
    `The text has no byte-order mark, and its order is in doubt: ${remedy(`${family}le`)}, or ${remedy(`${family}be`)}.`,
  );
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
  if (declared !== undefined && isUtf8Name(declared)) return { encoding: UTF8, markBytes: 0 };
  const start = bufferOf(head).subarray(0, SNIFF_BYTES);
  if (declared !== undefined) return { encoding: withOrder(declared, start, remedy), markBytes: 0 };
  const suspected = suspectedUtf16(start);
  if (suspected === undefined) return { encoding: UTF8, markBytes: 0 };
  throw new InterndError(
    'INVALID_ENCODING',
    `The text looks like UTF-16 with no byte-order mark. If it is, ${remedy(`utf-16${suspected}`)}; if it is UTF-8 that holds NULs, ${remedy(UTF8)}.`,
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
    this.decoder = iconvFor(encoding).getDecoder(encoding, {
      stripBOM: false,
    });
    this.unitBytes = unitBytesOf(encoding);
    // A decoder's stand-in for a bad byte is U+FFFD. Where that can be real, it gets another.
    const holdsAnything = this.unitBytes > 1 || /^(gb18030|chinese)$/.test(canonical(encoding));
    const standIn = { badChar: LONE_SURROGATE.charCodeAt(0), defaultCharUnicode: LONE_SURROGATE };
    if (holdsAnything) Object.assign(this.decoder, standIn);
    this.invalid = holdsAnything ? /\p{Surrogate}/u : /[\p{Surrogate}\ufffd]/u;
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
  // A typed line is answered at once: without NULs, nothing that follows changes its meaning.
  const isEnough = (start: Buffer): boolean =>
    start.length >= SNIFF_BYTES ||
    (!start.includes(0) && start.includes(LF) && unitBytesOf(declared ?? '') === 1);
  const { head, all } = await peek(source, isEnough);
  let transcoder: Transcoder | undefined;
  let isFirst = true;
  for await (let chunk of all) {
    if (isFirst) {
      const { encoding, markBytes } = detect(head, declared, remedy);
      if (encoding !== UTF8) transcoder = new Transcoder(encoding, remedy);
      chunk = head.subarray(markBytes);
      isFirst = false;
    }
    yield transcoder ? transcoder.write(chunk, false) : chunk;
  }
  if (transcoder) yield transcoder.write(new Uint8Array(), true);
}

/** The error's index is the line, from 0. */
export function checkUtf8Lines(text: Uint8Array, remedy: Remedy, firstIndex: number): void {
  const at = firstInvalidByte(text);
  if (at < 0) return;
  throw new InterndError(
    'INVALID_ENCODING',
    `The byte 0x${text[at].toString(16)} is not valid UTF-8. Save the text as UTF-8, or name its encoding: for example, ${remedy('windows-1252')}.`,
    firstIndex + countLineEnds(text.subarray(0, at)),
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
