/* Forms of a string that are meant for people. */
import { isUtf8 } from 'node:buffer';
import { bufferOf } from './ascii.js';
import type { WireValue } from './wire.js';
import { isHighSurrogate, sequenceBytes, toWireValue } from './wtf8.js';

interface Description {
  string: WireValue;
  display: string;
  shell: string | null;
  bytes: number;
  codePoints: number | null;
  graphemes: number | null;
}

/** Controls, and the characters that reorder text or break lines unseen. */
const UNPRINTABLE = /[\p{Control}\p{Bidi_Control}\u2028\u2029\ufeff]/u;
const SAFE_UNQUOTED = /^[\w@%+:,./-]+$/;
const NAMED_ESCAPES: Partial<Record<string, string>> = {
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
  '\\': '\\\\',
  "'": "\\'",
};

/** Node 20 copies the whole text for each cluster, so the text is segmented in windows. */
const WINDOW_UNITS = 128;

export function isPrintable(bytes: Uint8Array): boolean {
  return isUtf8(bytes) && !UNPRINTABLE.test(bufferOf(bytes).toString());
}

/** A word that bash reads back as exactly these bytes, if they hold no NUL. */
export function shellQuote(bytes: Uint8Array): string {
  const buffer = bufferOf(bytes);
  if (isPrintable(buffer)) {
    const text = buffer.toString();
    return SAFE_UNQUOTED.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
  }
  let quoted = '';
  for (let at = 0; at < buffer.length;) {
    const piece = buffer.subarray(at, at + (sequenceBytes(buffer, at) || 1));
    const octal = Array.from(piece, (byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
    quoted += NAMED_ESCAPES[piece.toString()] ?? (isPrintable(piece) ? piece.toString() : octal);
    at += piece.length;
  }
  return `$'${quoted}'`;
}

function countGraphemes(text: string): number {
  const segmenter = new Intl.Segmenter('en', { granularity: 'grapheme' });
  let count = 0;
  for (let start = 0, units = WINDOW_UNITS; start < text.length;) {
    const end = start + units + Number(isHighSurrogate(text.charCodeAt(start + units - 1)));
    // The last cluster of a window may go on in the next, so it is counted there.
    let lastStart = 0;
    for (const { index } of segmenter.segment(text.slice(start, end))) {
      if (index > 0) count++;
      lastStart = index;
      if (index >= WINDOW_UNITS) break;
    }
    if (lastStart === 0 && end >= text.length) return count + 1;
    start += lastStart;
    units = lastStart === 0 ? 2 * units : WINDOW_UNITS;
  }
  return count;
}

export function describe(bytes: Uint8Array): Description {
  const display = bufferOf(bytes).toString();
  const isText = isUtf8(bytes);
  return {
    string: toWireValue(bytes),
    display,
    shell: bytes.includes(0) ? null : shellQuote(bytes),
    bytes: bytes.length,
    codePoints: isText ? Array.from(display).length : null,
    graphemes: isText ? countGraphemes(display) : null,
  };
}
