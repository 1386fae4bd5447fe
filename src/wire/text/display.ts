/* Forms of a string that are meant for people. */
import { isUtf8 } from 'node:buffer';
import { bufferOf } from '../bytes.js';
import type { WireValue } from '../wire.js';
import { isHighSurrogate, sequenceBytes, toWireValue } from '../wtf8.js';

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

/** Each byte as it stands in $'...', if it is not part of a printable character. */
const QUOTED_BYTES = Array.from({ length: 256 }, (_, byte) => {
  const character = String.fromCharCode(byte);
  const octal = `\\${byte.toString(8).padStart(3, '0')}`;
  return Buffer.from(NAMED_ESCAPES[character] ?? (/[ -~]/.test(character) ? character : octal));
});
const MAX_QUOTED_BYTES = 4;

/**
 * Characters that never join each other in a cluster, once CRLF is one. In a run of them only the
 * first and the last can join anything, so the slow segmenter need not see the rest.
 */
const SEPARATE_RUN =
  /[\0-\u02ff\u0370-\u0482\u3041-\u3096\u30a1-\u30fa\u4e00-\u9fff\uac00-\ud7a3\ufffd]{3,}/g;

/** Node 20 copies the whole text for each cluster, so the text is segmented in windows. */
const WINDOW_UNITS = 128;

let segmenter: Intl.Segmenter | undefined;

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
  const quoted = Buffer.allocUnsafe(MAX_QUOTED_BYTES * buffer.length);
  let to = 0;
  for (let at = 0; at < buffer.length;) {
    const end = at + (sequenceBytes(buffer, at) || 1);
    const isKept = end > at + 1 && !UNPRINTABLE.test(buffer.toString('utf8', at, end));
    for (; at < end; at++) {
      const escape = QUOTED_BYTES[buffer[at]];
      if (isKept) quoted[to++] = buffer[at];
      else for (let index = 0; index < escape.length; index++) quoted[to++] = escape[index];
    }
  }
  return `$'${quoted.toString('utf8', 0, to)}'`;
}

function countGraphemes(text: string): number {
  const joined = text.replace(/\r\n?/g, '\n');
  const rest = joined.replace(SEPARATE_RUN, (run) => run[0] + run[run.length - 1]);
  return joined.length - rest.length + countClusters(rest);
}

function countCodePoints(utf8: Uint8Array): number {
  let count = 0;
  for (let at = 0; at < utf8.length; at++) if ((utf8[at] & 0xc0) !== 0x80) count++;
  return count;
}

function countClusters(text: string): number {
  segmenter ??= new Intl.Segmenter('en', { granularity: 'grapheme' });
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
    codePoints: isText ? countCodePoints(bytes) : null,
    graphemes: isText ? countGraphemes(display) : null,
  };
}
