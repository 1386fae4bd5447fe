/*
 * Thrift's compact protocol, in which Parquet keeps its metadata. A struct is held by the numbers of
 * its fields, so that what we know nothing of is written back as it was. The reader is our own,
 * because the library's believes every length and depth that it is told.
 */
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { serializeTCompactProtocol } from 'hyparquet-writer/src/thrift.js';
import type { Brand } from '../../allocators/primitives/heap.js';
import type { ByteReader } from './byte-reader.js';
import { checkLimit, maxMetadataItems } from './limits.js';

export const Wire = {
  Stop: 0,
  True: 1,
  False: 2,
  Byte: 3,
  Int16: 4,
  Int32: 5,
  Int64: 6,
  Double: 7,
  Binary: 8,
  List: 9,
  Struct: 12,
} as const;

/** Parquet's own structs nest less than ten deep, and have fewer than twenty fields. */
const MAX_DEPTH = 32;
const MAX_FIELDS = 64;

/** A list's header holds its length in four bits, or this value if the length follows. */
const LONG_LIST = 15;

export type Struct = Brand<Record<string, unknown>, 'Struct'>;

export interface Field<T> {
  readonly key: string;
  readonly name: string;
  readonly accepts: (value: unknown) => value is T;
}

type FieldMaker<T> = (id: number, name: string) => Field<T>;

function fieldsOf<T>(accepts: (value: unknown) => boolean): FieldMaker<T> {
  return (id, name) => ({ key: `field_${id}`, name, accepts: accepts as Field<T>['accepts'] });
}

export const flag = fieldsOf<boolean>((value) => typeof value === 'boolean');
export const int32 = fieldsOf<number>(Number.isInteger);
export const int64 = fieldsOf<bigint>((value) => typeof value === 'bigint');
export const binary = fieldsOf<Uint8Array>((value) => value instanceof Uint8Array);
export const nested = fieldsOf<Struct>((value) => (value as object).constructor === Object);

export function list<T>(id: number, name: string, element: FieldMaker<T>): Field<T[]> {
  const { accepts } = element(id, name);
  return fieldsOf<T[]>((value) => Array.isArray(value) && value.every(accepts))(id, name);
}

export function find<T>(struct: Struct | undefined, field: Field<T>): T | undefined {
  const value = struct?.[field.key];
  if (value === undefined || field.accepts(value)) return value;
  throw new Error(`the field ${field.name} of its metadata has the wrong type`);
}

export function need<T>(struct: Struct, field: Field<T>): T {
  const value = find(struct, field);
  if (value === undefined) throw new Error(`its metadata lacks the field ${field.name}`);
  return value;
}

/** A count, a length or an offset, which can't be negative. */
export function needSize(struct: Struct, field: Field<number> | Field<bigint>): number {
  const size = Number(need<number | bigint>(struct, field));
  if (size < 0) throw new Error(`the field ${field.name} of its metadata is negative`);
  return size;
}

export type Changes = [Field<unknown>, unknown][];

/** A copy of `base` with some fields set, or removed where they are undefined. */
export function struct(changes: Changes, base?: Struct): Struct {
  const all = Object.entries({
    ...base,
    ...Object.fromEntries(changes.map(([{ key }, value]) => [key, value])),
  });
  const idOf = ([key]: [string, unknown]): number => Number(key.replace('field_', ''));
  return Object.fromEntries(all.sort((left, right) => idOf(left) - idOf(right))) as Struct;
}

export function textOf(bytes: Uint8Array | undefined): string {
  return Buffer.from(bytes ?? []).toString();
}

class StructReader {
  private items = 0;
  private readonly maxItems: number;

  constructor(private readonly input: ByteReader) {
    this.maxItems = maxMetadataItems(input.leftBytes);
  }

  struct(depth: number): Struct {
    const { input } = this;
    const fields: Record<string, unknown> = {};
    for (let id = 0, count = 0, header; (header = input.byte()) !== Wire.Stop; count++) {
      id = header >> 4 === 0 ? Number(input.zigzag()) : id + (header >> 4);
      if (count === MAX_FIELDS || id <= 0 || id >= 2 ** 15) throw this.malformed();
      const type = header & 0x0f;
      // A field with an unusual number costs as much memory as an object does.
      if (type >= Wire.Binary || id > MAX_FIELDS) this.count(1);
      const isFlag = type === Wire.True || type === Wire.False;
      fields[`field_${id}`] = isFlag ? type === Wire.True : this.value(type, depth);
    }
    return fields as Struct;
  }

  private value(type: number, depth: number): unknown {
    const { input } = this;
    if (depth > MAX_DEPTH) throw this.malformed();
    switch (type) {
      case Wire.True:
      case Wire.False:
        return input.byte() === Wire.True;
      case Wire.Byte:
        return (input.byte() << 24) >> 24;
      case Wire.Int16:
      case Wire.Int32: {
        const folded = input.varint();
        if (folded >= 2 ** 32) throw this.malformed();
        return (folded >>> 1) ^ -(folded & 1);
      }
      case Wire.Int64:
        return input.zigzag();
      case Wire.Double:
        return Buffer.from(input.take(8)).readDoubleLE();
      case Wire.Binary:
        return input.take(input.varint());
      case Wire.List:
        return this.list(depth + 1);
      case Wire.Struct:
        return this.struct(depth + 1);
      default:
        throw this.malformed();
    }
  }

  private list(depth: number): unknown[] {
    const header = this.input.byte();
    const length = header >> 4 === LONG_LIST ? this.input.varint() : header >> 4;
    this.input.expect(length);
    this.count(length);
    return Array.from({ length }, () => this.value(header & 0x0f, depth));
  }

  private count(items: number): void {
    this.items += items;
    if (this.items > this.maxItems)
      checkLimit(this.items, this.maxItems, `${this.input.subject} has ${this.items} items`);
  }

  private malformed(): Error {
    return new Error(`${this.input.subject} is not valid Thrift`);
  }
}

export function readStruct(input: ByteReader): Struct {
  return new StructReader(input).struct(0);
}

export function writeStruct(value: Struct): Uint8Array {
  const writer = new ByteWriter();
  serializeTCompactProtocol(writer, value);
  return writer.getBytes();
}
