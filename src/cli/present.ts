import { isUtf8 } from 'node:buffer';
import { isPrintable, shellQuote } from '../wire/text/display.js';
import { CR, LF } from '../wire/bytes.js';
import { InterndError } from '../wire/errors.js';
import type { Separator } from './records.js';

/** What ends each record of the output. */
export function endingOf(separator: Separator): Buffer {
  return Buffer.of(process.stdout.isTTY || separator === 'line' ? LF : 0);
}

/** On a terminal nothing is refused: what can't be shown as it is, is quoted as for a shell. */
export function presentable(bytes: Uint8Array, separator: Separator, index?: number): Uint8Array {
  if (process.stdout.isTTY) {
    return isPrintable(bytes) && bytes.length > 0 ? bytes : Buffer.from(shellQuote(bytes));
  }
  if (separator === 'nul') {
    if (!bytes.includes(0)) return bytes;
    throw new InterndError(
      'NOT_TEXT',
      'The string holds a NUL. Get it with internd export.',
      index,
    );
  }
  if (isUtf8(bytes) && !bytes.includes(LF) && !bytes.includes(CR)) return bytes;
  throw new InterndError('NOT_TEXT', 'The string is not one line of UTF-8. Pass -0.', index);
}
