/*
 * The Arrow schema that pyarrow and polars keep in a file, for what Parquet's own can't say, such as
 * a time zone. It is a FlatBuffer, whose offsets only point forward. So a part is replaced by adding
 * the new one at the end, and pointing to that; all the rest stays as it was.
 */
import { encodeIds } from '../../client/interner/framing.js';
import { WORD_BYTES } from '../../allocators/primitives/heap.js';
import { MISSING } from '../../wire/wire.js';
import type { Chosen } from './schema.js';

/** The places of fields in the tables of Message.fbs and Schema.fbs. */
const MESSAGE_HEADER = 2;
const SCHEMA = { fields: 1, metadata: 2 };
const FIELD = { name: 0, nullable: 1, children: 5 };
const ARROW_TYPES = { id: 2, binary: 4, string: 5 };

/** A marker and a length come before the FlatBuffer. */
const PREFIX_BYTES = 8;

export class ArrowSchema {
  private bytes: Buffer;
  private readonly schema: number;

  constructor(base64: string) {
    const message = Buffer.from(base64, 'base64');
    this.bytes = message.subarray(message.readInt32LE() === -1 ? PREFIX_BYTES : WORD_BYTES);
    this.schema = this.follow(this.slot(this.follow(0), MESSAGE_HEADER));
  }

  /** Changes the type of a column of values, which are in the same order as Parquet's. */
  retype({ index, becomes, turnsOptional }: Chosen): void {
    const pointer = this.leaves(this.slot(this.schema, SCHEMA.fields))[index];
    const old = this.follow(pointer);
    const nullable = this.slot(old, FIELD.nullable);
    const name = this.text(this.slot(old, FIELD.name));
    const isNullable = turnsOptional || (nullable !== 0 && this.bytes[nullable] === 1);

    const halves = (...values: number[]): Buffer => Buffer.from(Uint16Array.from(values).buffer);
    // Its name, whether it is nullable, the kind of its type, its type, no dictionary, its children.
    const vtable = this.add(halves(16, 20, 4, 16, 17, 8, 0, 12));
    const field = this.add(Buffer.alloc(20));
    this.bytes.writeInt32LE(field - vtable, field);
    this.bytes.set([Number(isNullable), ARROW_TYPES[becomes]], field + 16);
    // An integer has its width in bits. It is unsigned by default, and the other types have no fields.
    const typeVtable = this.add(becomes === 'id' ? halves(6, 8, 4) : halves(4, 4));
    const type = this.add(encodeIds([0, 32]));
    this.bytes.writeInt32LE(type - typeVtable, type);
    this.point(field + 4, this.addText(name));
    this.point(field + 8, type);
    this.point(field + 12, this.add(encodeIds([0])));
    this.point(pointer, field);
  }

  /** Changes a value of the schema's own metadata, if it has that key. */
  replaceMetadata(key: string, value: string): void {
    for (const pair of this.items(this.slot(this.schema, SCHEMA.metadata)).map((at) =>
      this.follow(at),
    ))
      if (this.text(this.slot(pair, 0)) === key)
        this.point(this.slot(pair, 1), this.addText(value));
  }

  toBase64(): string {
    this.add(Buffer.alloc(0));
    return Buffer.concat([encodeIds([MISSING, this.bytes.length]), this.bytes]).toString('base64');
  }

  /** The pointers to the fields that have no children. */
  private leaves(vector: number): number[] {
    return this.items(vector).flatMap((pointer) => {
      const inner = this.leaves(this.slot(this.follow(pointer), FIELD.children));
      return inner.length > 0 ? inner : pointer;
    });
  }

  /** Where a table keeps a field, or 0 if it has none. */
  private slot(table: number, field: number): number {
    const vtable = table - this.bytes.readInt32LE(table);
    const entry = 4 + 2 * field;
    const offset =
      entry < this.bytes.readUInt16LE(vtable) ? this.bytes.readUInt16LE(vtable + entry) : 0;
    return offset && table + offset;
  }

  private follow(pointer: number): number {
    return pointer + this.bytes.readUInt32LE(pointer);
  }

  private items(pointer: number): number[] {
    if (pointer === 0) return [];
    const start = this.follow(pointer);
    const length = Math.min(this.bytes.readUInt32LE(start), this.bytes.length);
    return Array.from({ length }, (_, at) => start + (at + 1) * WORD_BYTES);
  }

  private text(pointer: number): string {
    if (pointer === 0) return '';
    const start = this.follow(pointer) + WORD_BYTES;
    return this.bytes.toString('utf8', start, start + this.bytes.readUInt32LE(start - WORD_BYTES));
  }

  /** Returns where it starts. */
  private add(part: Uint8Array): number {
    const padding = Buffer.alloc(-this.bytes.length & 7);
    this.bytes = Buffer.concat([this.bytes, padding, part]);
    return this.bytes.length - part.length;
  }

  private addText(text: string): number {
    return this.add(
      Buffer.concat([encodeIds([Buffer.byteLength(text)]), Buffer.from(`${text}\0`)]),
    );
  }

  private point(pointer: number, target: number): void {
    this.bytes.writeUInt32LE(target - pointer, pointer);
  }
}
