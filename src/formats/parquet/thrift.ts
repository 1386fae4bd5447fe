/*
 * Parquet's metadata, as parquet.thrift defines it. It is kept as the library reads it, by the number
 * of each field, so that what we know nothing of is written back as it was.
 */
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { serializeTCompactProtocol } from 'hyparquet-writer/src/thrift.js';
import { deserializeTCompactProtocol } from 'hyparquet/src/thrift.js';
import type { Brand } from '../../allocators/primitives/heap.js';

export const Type = { Int32: 1, Int64: 2, Float: 4, Double: 5, ByteArray: 6, Fixed: 7 } as const;
export const Repetition = { Required: 0, Optional: 1, Repeated: 2 } as const;
export const Converted = {
  Utf8: 0,
  Map: 1,
  MapKeyValue: 2,
  List: 3,
  Decimal: 5,
  Uint32: 13,
} as const;
export const PageType = { Data: 0, Dictionary: 2, DataV2: 3 } as const;
export const Encoding = {
  Plain: 0,
  PlainDictionary: 2,
  Rle: 3,
  DeltaPacked: 5,
  DeltaLength: 6,
  DeltaBytes: 7,
  RleDictionary: 8,
  StreamSplit: 9,
} as const;

type Raw = Record<string, unknown>;

/** The numbers of the fields that we read or change, and their types. */
interface Field<T> {
  readonly key: string;
  readonly type?: T;
}

function field<T = number>(id: number): Field<T> {
  return { key: `field_${id}` };
}

export const FILE = {
  schema: field<Struct[]>(2),
  rowGroups: field<Struct[]>(4),
  pairs: field<Struct[]>(5),
  encryption: field<Struct>(8),
};
export const PAIR = { key: field<Uint8Array | string>(1), value: field<Uint8Array | string>(2) };
export const ELEMENT = {
  type: field(1),
  length: field(2),
  repetition: field(3),
  name: field<Uint8Array>(4),
  children: field(5),
  converted: field(6),
  logical: field<Struct>(10),
};
export const LOGICAL = {
  string: field<Struct>(1),
  map: field<Struct>(2),
  list: field<Struct>(3),
  decimal: field<Struct>(5),
  integer: field<Struct>(10),
  unknown: field<Struct>(11),
  float16: field<Struct>(15),
  variant: field<Struct>(16),
};
export const GROUP = {
  chunks: field<Struct[]>(1),
  bytes: field<bigint>(2),
  rows: field<bigint>(3),
};
export const CHUNK = {
  path: field<Uint8Array>(1),
  offset: field<bigint>(2),
  meta: field<Struct>(3),
};
export const META = {
  type: field(1),
  encodings: field<number[]>(2),
  path: field<Uint8Array[]>(3),
  codec: field(4),
  values: field<bigint>(5),
  plainBytes: field<bigint>(6),
  bytes: field<bigint>(7),
  dataOffset: field<bigint>(9),
  indexOffset: field<bigint>(10),
  dictionaryOffset: field<bigint>(11),
  bloomOffset: field<bigint>(14),
  bloomBytes: field(15),
  geospatial: field<Struct>(17),
};
export const PAGE = {
  type: field(1),
  plainBytes: field(2),
  bytes: field(3),
  crc: field(4),
  data: field<Struct>(5),
  dictionary: field<Struct>(7),
  dataV2: field<Struct>(8),
};
export const DATA = {
  values: field(1),
  encoding: field(2),
  definitionEncoding: field(3),
  repetitionEncoding: field(4),
};
export const DATA_V2 = {
  values: field(1),
  encoding: field(4),
  definitionBytes: field(5),
  repetitionBytes: field(6),
  isCompressed: field<boolean>(7),
};

export type Struct = Brand<Raw, 'Struct'>;

export function find<T>(struct: Struct | undefined, { key }: Field<T>): T | undefined {
  return struct?.[key] as T | undefined;
}

export function need<T>(struct: Struct, wanted: Field<T>): T {
  const value = find(struct, wanted);
  if (value === undefined) throw new Error('its metadata lacks a field');
  return value;
}

/** A copy of `base` with some fields set, or removed where they are undefined. */
export function struct(changes: [Field<unknown>, unknown][], base?: Struct): Struct {
  const all = Object.entries({
    ...base,
    ...Object.fromEntries(changes.map(([{ key }, value]) => [key, value])),
  });
  const idOf = ([key]: [string, unknown]): number => Number(key.replace('field_', ''));
  return Object.fromEntries(all.sort((left, right) => idOf(left) - idOf(right))) as Struct;
}

export function textOf(bytes: Uint8Array | string | undefined): string {
  return Buffer.from(bytes ?? '').toString();
}

export interface ByteReader {
  readonly view: DataView;
  offset: number;
}

export function readerOf(bytes: Uint8Array): ByteReader {
  return { view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), offset: 0 };
}

export function readStruct(reader: ByteReader): Struct {
  return deserializeTCompactProtocol(reader) as Struct;
}

export function writeStruct(value: Struct): Uint8Array {
  const writer = new ByteWriter();
  serializeTCompactProtocol(writer, value);
  return writer.getBytes();
}
