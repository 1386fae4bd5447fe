/* The types of the columns that can be encoded or decoded, as elements of a schema state them. */
import { Converted, ELEMENT, INTEGER, LOGICAL, Type } from './metadata.js';
import { type Changes, type Field, find, need, needSize, type Struct, struct } from './thrift.js';

export interface IntegerType {
  readonly kind: 'integer';
  readonly bits: number;
  readonly isSigned: boolean;
  /** As it is stored: 4 or 8. */
  readonly widthBytes: number;
}

export type ColumnType =
  | IntegerType
  | { readonly kind: 'fixed' | 'uuid' | 'double'; readonly widthBytes: number }
  /** `null` is a column of nulls alone, and `other` holds neither strings nor ids. */
  | { readonly kind: 'text' | 'binary' | 'null' | 'other' };

export const UUID_BYTES = 16;

const TYPE_FIELDS = [ELEMENT.type, ELEMENT.length, ELEMENT.converted, ELEMENT.logical];

export const ID_ELEMENT = struct([
  [ELEMENT.type, Type.Int32],
  [ELEMENT.converted, Converted.Uint32],
  [
    ELEMENT.logical,
    struct([
      [
        LOGICAL.integer,
        struct([
          [INTEGER.bits, 32],
          [INTEGER.isSigned, false],
        ]),
      ],
    ]),
  ],
]);
export const BINARY_ELEMENT = struct([[ELEMENT.type, Type.ByteArray]]);
export const TEXT_ELEMENT = struct(
  [
    [ELEMENT.converted, Converted.Utf8],
    [ELEMENT.logical, struct([[LOGICAL.string, {}]])],
  ],
  BINARY_ELEMENT,
);

/** The changes that give another element the type of this one. */
export function typeFieldsOf(element: Struct): Changes {
  return TYPE_FIELDS.map((field) => [field, find<unknown>(element, field)]);
}

/** Whether the element has one of these annotations, in the older form or the newer. */
export function annotates(
  element: Struct,
  converted: (number | undefined)[],
  ...logical: Field<Struct>[]
): boolean {
  const type = find(element, ELEMENT.logical);
  return (
    converted.includes(find(element, ELEMENT.converted)) || logical.some((each) => find(type, each))
  );
}

/** Dates, times and decimals are stored as integers too, and are not taken for them. */
function integerTypeOf(element: Struct, widthBytes: number): ColumnType {
  const logical = find(element, ELEMENT.logical);
  const integer = find(logical, LOGICAL.integer);
  const converted = find(element, ELEMENT.converted);
  const typed = (bits: number, isSigned: boolean): ColumnType =>
    [8, 16, 32, 64].includes(bits) && bits <= 8 * widthBytes
      ? { kind: 'integer', bits, isSigned, widthBytes }
      : { kind: 'other' };
  if (integer) return typed(need(integer, INTEGER.bits), need(integer, INTEGER.isSigned));
  if (logical) return { kind: 'other' };
  if (converted === undefined) return typed(8 * widthBytes, true);
  if (converted < Converted.Uint8 || converted > Converted.Int64) return { kind: 'other' };
  // The older annotations go by width, first the four unsigned ones and then the four signed.
  return typed(8 << ((converted - Converted.Uint8) % 4), converted >= Converted.Int8);
}

export function typeOf(element: Struct): ColumnType {
  if (annotates(element, [], LOGICAL.unknown)) return { kind: 'null' };
  if (annotates(element, [Converted.Decimal], LOGICAL.decimal, LOGICAL.float16))
    return { kind: 'other' };
  switch (need(element, ELEMENT.type)) {
    case Type.Int32:
      return integerTypeOf(element, 4);
    case Type.Int64:
      return integerTypeOf(element, 8);
    case Type.Double:
      return { kind: 'double', widthBytes: 8 };
    case Type.ByteArray: {
      const texts = [Converted.Utf8, Converted.Enum, Converted.Json];
      const isText = annotates(element, texts, LOGICAL.string, LOGICAL.enum, LOGICAL.json);
      return { kind: isText ? 'text' : 'binary' };
    }
    case Type.Fixed: {
      const widthBytes = needSize(element, ELEMENT.length);
      const isUuid = widthBytes === UUID_BYTES && annotates(element, [], LOGICAL.uuid);
      return { kind: isUuid ? 'uuid' : 'fixed', widthBytes };
    }
    default:
      return { kind: 'other' };
  }
}

export function holdsStrings({ kind }: ColumnType): boolean {
  return ['text', 'binary', 'fixed', 'uuid', 'null'].includes(kind);
}

export function holdsIds({ kind }: ColumnType): boolean {
  return ['integer', 'double', 'null'].includes(kind);
}
