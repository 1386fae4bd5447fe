/* Between the values that a column stores, and the strings or ids that they stand for. */
import { isUtf8 } from 'node:buffer';
import { WORD_BYTES } from '../../allocators/primitives/heap.js';
import { MAX_ID, MISSING } from '../../wire/wire.js';
import { type ColumnType, type IntegerType, UUID_BYTES } from './column-type.js';
import { Entries } from './entries.js';

const UUID_TEXT = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const INTEGER_TEXT = /^(0|-?[1-9]\d{0,19})$/;

function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A number where that is exact, and otherwise a bigint. */
function integerAt(view: DataView, at: number, type: IntegerType): number | bigint {
  const { isSigned } = type;
  if (type.widthBytes === WORD_BYTES)
    return isSigned ? view.getInt32(at, true) : view.getUint32(at, true);
  if (view.getUint32(at + WORD_BYTES, true) === 0) return view.getUint32(at, true);
  return isSigned ? view.getBigInt64(at, true) : view.getBigUint64(at, true);
}

/** Plain numbers as ids. What is no id becomes MISSING, so that it can be refused with its row. */
export function numbersAsIds(
  plain: Uint8Array,
  type: ColumnType & { widthBytes: number },
): Entries {
  const view = viewOf(plain);
  const ids = new Uint32Array(plain.length / type.widthBytes);
  for (let index = 0, at = 0; index < ids.length; index++, at += type.widthBytes) {
    const value =
      type.kind === 'integer' ? Number(integerAt(view, at, type)) : view.getFloat64(at, true);
    ids[index] = Number.isInteger(value) && value >= 0 && value <= MAX_ID ? value : MISSING;
  }
  return Entries.ofIds(ids);
}

/** Plain integers in decimal, as CSV has them. */
export function integersAsText(plain: Uint8Array, type: IntegerType): Entries {
  const view = viewOf(plain);
  const texts = new Entries();
  for (let at = 0; at < plain.length; at += type.widthBytes)
    texts.pushAscii(String(integerAt(view, at, type)));
  return texts;
}

/** UUIDs in lower case with hyphens, as CSV has them. */
export function uuidsAsText(uuids: Entries): Entries {
  const texts = new Entries();
  for (let index = 0; index < uuids.count; index++) {
    const hex = uuids.stringAt(index).toString('hex');
    texts.pushAscii(hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'));
  }
  return texts;
}

/** The index of the first string that is not UTF-8, or -1. */
export function firstNotText(strings: Entries): number {
  const { bytes, offsets, count } = strings;
  for (let index = 0; index < count; index++) {
    let at = offsets[index] + WORD_BYTES;
    const end = offsets[index + 1];
    // A call into the runtime costs more than this loop does for a short string.
    if (end - at < 64) while (at < end && bytes[at] < 0x80) at++;
    if (at < end && !isUtf8(strings.stringAt(index))) return index;
  }
  return -1;
}

function storedInteger(string: Buffer, type: IntegerType): Uint8Array | undefined {
  const text = string.toString('latin1');
  if (!INTEGER_TEXT.test(text)) return undefined;
  const value = BigInt(text);
  const wrapped = type.isSigned
    ? BigInt.asIntN(type.bits, value)
    : BigInt.asUintN(type.bits, value);
  if (wrapped !== value) return undefined;
  const stored = Buffer.allocUnsafe(8);
  stored.writeBigUInt64LE(BigInt.asUintN(64, value));
  return stored.subarray(0, type.widthBytes);
}

/** A UUID was interned as its 16 bytes, or with --as-text as its text. */
function storedBytes(string: Buffer, mayBeUuid: boolean): Uint8Array {
  const text = mayBeUuid && string.length !== UUID_BYTES ? string.toString('latin1') : '';
  return UUID_TEXT.test(text) ? Buffer.from(text.replaceAll('-', ''), 'hex') : string;
}

function nameOf(type: ColumnType): string {
  if (type.kind === 'integer') return `${type.isSigned ? '' : 'u'}int${type.bits}`;
  return type.kind === 'fixed' ? `binary of ${type.widthBytes} bytes` : type.kind.toUpperCase();
}

/** Strings as the plain values of a column of `type`. `refusal` makes the error for one of them. */
export function stringsAsPlain(
  strings: Entries,
  type: ColumnType,
  refusal: (index: number, message: string) => Error,
): Uint8Array {
  const notText = type.kind === 'text' ? firstNotText(strings) : -1;
  if (notText >= 0)
    throw refusal(notText, 'The string of this id is not UTF-8. Get it with internd resolve -0.');
  if (type.kind === 'text' || type.kind === 'binary') return strings.all;
  const widthBytes = 'widthBytes' in type ? type.widthBytes : undefined;
  const values = Array.from({ length: strings.count }, (_, index) => {
    const string = strings.stringAt(index);
    const value =
      type.kind === 'integer'
        ? storedInteger(string, type)
        : storedBytes(string, widthBytes === UUID_BYTES);
    if (value && value.length === widthBytes) return value;
    throw refusal(
      index,
      `The string of this id does not fit the type that the column had before it was encoded, ${nameOf(type)}. Check that this is the namespace that encoded it.`,
    );
  });
  return Buffer.concat(values);
}
