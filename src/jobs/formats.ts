/* The body formats: which of the kernel's scanners and writers each one uses. */
import { WORD_BYTES } from '../allocators/primitives/heap.js';
import { readIds } from '../table/reading.js';
import type { Table } from '../table/table.js';
import { CHARSET_REMEDY, checkUtf8Json, toUtf8 } from '../wire/text/encoding.js';
import { LineChecker } from '../wire/text/lines.js';
import { Field } from '../table/wasm/contract.js';
import { type Kernel, RUN_KEYS } from '../table/wasm/kernel.js';
import { OPEN_BRACE, QUOTE } from '../wire/bytes.js';
import { InterndError } from '../wire/errors.js';
import type { Format } from '../wire/wire.js';
import type { Draft } from './answer.js';

export interface Body {
  readonly format: Format;
  readonly charset: string | undefined;
  body: Uint8Array;
}

export const STRING_FIELDS = Field.Strings | Field.String;
export const ID_FIELDS = Field.Ids | Field.Id;

const ID_WRITERS = {
  json: 'writeJsonIds',
  lines: 'writeLineIds',
  frames: 'writeFrameIds',
} as const;

const STRING_WRITERS = {
  json: 'writeJsonStrings',
  lines: 'writeLineStrings',
  frames: 'writeFrameStrings',
} as const;

/**
 * Reads a body into the kernel's keys or ids, and returns the field that it had. `fields` are those
 * allowed. The formats that have no fields hold strings, if strings are allowed.
 */
export function readBody(kernel: Kernel, { format, charset, body }: Body, fields: number): Field {
  const { call, text, keys, ids } = kernel;
  if (format === 'json') {
    // In no other encoding does JSON start with these two bytes.
    const isPlain = charset === undefined && body[0] === OPEN_BRACE && body[1] === QUOTE;
    const json = isPlain ? body : toUtf8(body, charset);
    checkUtf8Json(json);
    kernel.load(json);
    return call.readJson(text.pointer, keys.pointer, ids.pointer, fields);
  }
  const isLines = format === 'lines';
  kernel.load(isLines ? new LineChecker(CHARSET_REMEDY).clean(toUtf8(body, charset)) : body);
  if ((fields & Field.Strings) !== 0) {
    call[isLines ? 'readLineKeys' : 'readFrameKeys'](text.pointer, keys.pointer);
    return Field.Strings;
  }
  if (!isLines && body.length % WORD_BYTES !== 0) {
    const message = `The body has ${body.length} bytes. Send each id as a little-endian u32, of 4.`;
    throw new InterndError('INVALID_REQUEST', message);
  }
  call[isLines ? 'readLineIds' : 'readFrameIds'](text.pointer, ids.pointer);
  return Field.Ids;
}

/** The ids of the kernel's keys, in the shape of the request. A lookup has no `created`. */
export function idsDraft(kernel: Kernel, format: Format, field: Field, created?: number): Draft {
  const { call, keys, out, keyCount } = kernel;
  const isSingle = field === Field.String;
  const more = created === undefined ? '' : `,"created":${created}`;
  return {
    head: format !== 'json' ? '' : isSingle ? '{"id":' : '{"ids":[',
    tail: format !== 'json' ? '' : isSingle ? `${more}}` : `]${more}}`,
    isAscii: format !== 'frames',
    write(beforeRun) {
      for (let first = 0; first < keyCount; first += RUN_KEYS) {
        beforeRun();
        call[ID_WRITERS[format]](
          out.pointer,
          keys.pointer,
          first,
          Math.min(keyCount, first + RUN_KEYS),
        );
      }
    },
  };
}

/** The strings of the kernel's ids, in the shape of the request. */
export function stringsDraft(
  table: Table,
  visibleIds: number,
  format: Format,
  field: Field,
): Draft {
  const { call, keys, out } = table.kernel;
  const isSingle = field === Field.Id;
  return {
    head: format !== 'json' ? '' : isSingle ? '{"string":' : '{"strings":[',
    tail: format !== 'json' ? '' : isSingle ? '}' : ']}',
    isAscii: false,
    write: (beforeRun) =>
      readIds(table, visibleIds, (first, end, firstIndex) => {
        beforeRun();
        call[STRING_WRITERS[format]](out.pointer, keys.pointer, first, end, firstIndex);
      }),
  };
}
