/*
 * Reads a FlatBuffer into a tree, and writes a tree as a new FlatBuffer, by a description of its
 * tables. Writing anew, where patching would do, leaves no trace of what was taken out.
 *
 *   table:  the distance back to its vtable (int32), then its fields
 *   vtable: its own size, the table's size, and each field's offset in the table or 0 (all uint16)
 *   a string, vector or inner table is reached by a forward offset (uint32)
 */
import { ByteWriter } from 'hyparquet-writer/src/bytewriter.js';
import { WORD_BYTES } from '../../allocators/primitives/heap.js';
import { MAX_NESTING } from './limits.js';

/** A table's fields by name. Scalars, strings and vectors of scalars are held as their bytes. */
export interface Tree {
  [name: string]: Buffer | Tree | Tree[] | undefined;
}

type Slot =
  | { readonly scalarBytes: number }
  /** A string is a vector of elements of one byte. */
  | { readonly elementBytes: number }
  /** A union's layout depends on an earlier field of the table that holds it. */
  | { readonly table: (parent: Tree) => Layout }
  | { readonly tables: () => Layout };

/** A table's fields, in the order of their declaration. */
export type Layout = Readonly<Record<string, Slot>>;

const VTABLE_HEADER_BYTES = 4;
const MAX_ALIGNMENT = 8;

/** Parts may be shared, so a tree can be far larger than its buffer. This bounds how much. */
const MAX_EXPANSION = 8;

/** What each table and each value counts for, beside its bytes, since each is an object. */
const OBJECT_BYTES = 16;

class TreeReader {
  private leftBytes: number;

  constructor(private readonly bytes: Buffer) {
    this.leftBytes = MAX_EXPANSION * bytes.length;
  }

  /** The table that the offset at `pointer` leads to. */
  table(pointer: number, layout: Layout, depth: number): Tree {
    if (depth > MAX_NESTING) throw new RangeError('too deep');
    const { bytes } = this;
    const start = this.follow(pointer);
    const vtable = start - bytes.readInt32LE(start);
    const tree: Tree = {};
    this.count(0);
    Object.entries(layout).forEach(([name, slot], index) => {
      const entry = VTABLE_HEADER_BYTES + 2 * index;
      const offset = entry < bytes.readUInt16LE(vtable) ? bytes.readUInt16LE(vtable + entry) : 0;
      if (offset > 0) tree[name] = this.value(start + offset, slot, tree, depth + 1);
    });
    return tree;
  }

  private value(at: number, slot: Slot, parent: Tree, depth: number): Tree[string] {
    if ('scalarBytes' in slot) return this.slice(at, slot.scalarBytes);
    if ('table' in slot) return this.table(at, slot.table(parent), depth);
    const start = this.follow(at) + WORD_BYTES;
    const length = this.bytes.readUInt32LE(start - WORD_BYTES);
    if ('elementBytes' in slot) return this.slice(start, length * slot.elementBytes);
    this.slice(start, length * WORD_BYTES);
    return Array.from({ length }, (_, index) =>
      this.table(start + index * WORD_BYTES, slot.tables(), depth),
    );
  }

  private follow(pointer: number): number {
    return pointer + this.bytes.readUInt32LE(pointer);
  }

  private slice(start: number, length: number): Buffer {
    if (start + length > this.bytes.length) throw new RangeError('out of bounds');
    this.count(length);
    return this.bytes.subarray(start, start + length);
  }

  private count(sizeBytes: number): void {
    if ((this.leftBytes -= OBJECT_BYTES + sizeBytes) < 0) throw new RangeError('too large');
  }
}

class TreeWriter {
  readonly output = new ByteWriter();

  /** Writes a table, and points the offset at `pointer` to it. */
  table(pointer: number, tree: Tree, layout: Layout): void {
    const { output } = this;
    const fields = Object.entries(layout);
    const vtableBytes = VTABLE_HEADER_BYTES + 2 * fields.length;
    const vtable = this.add(new Uint8Array(vtableBytes), 2);
    const start = this.add(new Uint8Array(WORD_BYTES), MAX_ALIGNMENT);
    output.view.setInt32(start, start - vtable, true);
    this.point(pointer, start);
    const places = fields.map(([name, slot], index) => {
      if (tree[name] === undefined) return 0;
      const inline = 'scalarBytes' in slot ? (tree[name] as Buffer) : new Uint8Array(WORD_BYTES);
      const at = this.add(inline, inline.length);
      output.view.setUint16(vtable + VTABLE_HEADER_BYTES + 2 * index, at - start, true);
      return at;
    });
    output.view.setUint16(vtable, vtableBytes, true);
    output.view.setUint16(vtable + 2, output.offset - start, true);
    fields.forEach(([name, slot], index) => {
      if (places[index] === 0) return;
      if ('table' in slot) this.table(places[index], tree[name] as Tree, slot.table(tree));
      if ('tables' in slot) this.tables(places[index], tree[name] as Tree[], slot.tables());
      if ('elementBytes' in slot)
        this.vector(places[index], tree[name] as Buffer, slot.elementBytes);
    });
  }

  /** Returns where the bytes start. */
  add(bytes: Uint8Array, alignment: number): number {
    while (this.output.offset % alignment !== 0) this.output.appendUint8(0);
    this.output.appendBytes(bytes);
    return this.output.offset - bytes.length;
  }

  private tables(pointer: number, trees: Tree[], layout: Layout): void {
    const start = this.vector(pointer, new Uint8Array(trees.length * WORD_BYTES), WORD_BYTES);
    trees.forEach((tree, index) => this.table(start + index * WORD_BYTES, tree, layout));
  }

  /** Its length comes just before its aligned elements, and a string needs a 0 after them. */
  private vector(pointer: number, elements: Uint8Array, elementBytes: number): number {
    const length = this.add(new Uint8Array(MAX_ALIGNMENT), MAX_ALIGNMENT) + WORD_BYTES;
    this.output.view.setUint32(length, elements.length / elementBytes, true);
    this.point(pointer, length);
    const start = this.add(elements, 1);
    this.output.appendUint8(0);
    return start;
  }

  private point(pointer: number, target: number): void {
    this.output.view.setUint32(pointer, target - pointer, true);
  }
}

/** Throws a RangeError if the buffer is malformed. */
export function readFlatBuffer(bytes: Buffer, root: Layout): Tree {
  return new TreeReader(bytes).table(0, root, 0);
}

export function writeFlatBuffer(tree: Tree, root: Layout): Buffer {
  const writer = new TreeWriter();
  writer.table(writer.add(new Uint8Array(WORD_BYTES), 1), tree, root);
  writer.add(new Uint8Array(0), MAX_ALIGNMENT);
  return Buffer.from(writer.output.getBytes());
}
