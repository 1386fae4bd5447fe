/* How the table's operations divide a thread's room for work. */
import { SINGLE_BYTES } from '../../src/table/wasm/contract';
import { Check } from '../base/check';
import { Key, KEY_BYTES } from '../base/key';
import { ThreadLocal } from '../base/thread-local';
import { STEP } from '../base/vector';
import { Cell } from './cell';
import { Group, Leaf, MAX_LEAF_COUNT } from './leaf';
import { Holder, Link } from './link';
import { EDGE_COUNT, Node } from './node';
import { Segment } from './segment';
import { DECODED_BYTES, Text } from './text';

/** Keys go through a lookup, and cells are found, this many at a time. */
export const WINDOW_KEYS: u32 = 128;

export const NO_INDEX = u32.MAX_VALUE;

/** One key on its way down. */
@unmanaged
export class Probe {
  key: Key;
  /** The last node on its path, or none; the word there that it went through; and what that held. */
  parent: Node;
  holder: Holder;
  link: Link;
  mark: u32;
  /** The group that it has come to, and the slots there that it has not tried. */
  group: Group;
  untried: u32;
  /** A deleted string that it met with its own mark, or NO_INDEX. */
  deletedIndex: u32;
}

/** One key of a leaf that is being rebuilt or sorted. */
@unmanaged
export class Entry {
  index: u32;
  mark: u16;
  edge: u16;
}

/** A cell with the string that it holds, for reading strings one at a time. */
@unmanaged
export class Reader {
  @inline get text(): Text {
    return changetype<Text>(this);
  }

  @inline get cell(): Cell {
    return changetype<Cell>(changetype<usize>(this) + offsetof<Text>());
  }

  @inline get buffer(): usize {
    return changetype<usize>(this.cell) + offsetof<Cell>();
  }

  /** The string of a cell that has been found already. */
  @inline textOf(segment: Segment, cell: Cell): Text {
    this.text.read(segment, cell, this.buffer);
    return this.text;
  }

  /** The string that has or had that index. It is empty if there was none. */
  read(segment: Segment, index: u32): Text {
    this.cell.find(segment, index);
    return this.textOf(segment, this.cell);
  }
}

const READER_BYTES = <u32>(offsetof<Text>() + offsetof<Cell>()) + DECODED_BYTES;
const PROBE_BYTES = <u32>offsetof<Probe>();
const CELL_BYTES = <u32>offsetof<Cell>();
const ENTRY_BYTES = <u32>offsetof<Entry>();
const WORD_BYTES = <u32>sizeof<u32>();

/** Two lines for each key of a window, and padding. */
const MAX_WANTED: u32 = 2 * WINDOW_KEYS + 8;

const READER: u32 = 0;
const OTHER_READER = READER + READER_BYTES;
const PROBES = OTHER_READER + READER_BYTES;
const PENDING = PROBES + WINDOW_KEYS * PROBE_BYTES;
const CANDIDATES = PENDING + WINDOW_KEYS * WORD_BYTES;
const CELLS = CANDIDATES + WINDOW_KEYS * WORD_BYTES;
const WANTED = CELLS + WINDOW_KEYS * CELL_BYTES;
const EDGE_TOTALS = WANTED + MAX_WANTED * WORD_BYTES;
const ENTRIES = EDGE_TOTALS + EDGE_COUNT * 2 * WORD_BYTES;

/** An operation on one key uses no window, and one that encodes uses no entries. */
const SINGLE_KEY = PROBES;
const SINGLE_TEXT = SINGLE_KEY + KEY_BYTES;
const CODES = ENTRIES;

/** What goes down one edge of the node that a burst is making. */
@unmanaged
export class EdgeTotal {
  count: u32;
  weight: u32;
}

export class Work {
  @inline static get reader(): Reader {
    return changetype<Reader>(ThreadLocal.work(READER, READER_BYTES));
  }

  /** For a string that others are compared with. */
  @inline static get otherReader(): Reader {
    return changetype<Reader>(ThreadLocal.work(OTHER_READER, READER_BYTES));
  }

  @inline static probe(number: u32): Probe {
    Check.that(number < WINDOW_KEYS);
    return changetype<Probe>(ThreadLocal.work(PROBES + number * PROBE_BYTES, PROBE_BYTES));
  }

  /** A list of the probes that have further to go. */
  @inline static pending(number: u32): usize {
    Check.that(number < WINDOW_KEYS);
    return ThreadLocal.work(PENDING + number * WORD_BYTES, WORD_BYTES);
  }

  /** A list of the probes that have a string to compare, which is in the cell of the same number. */
  @inline static candidate(number: u32): usize {
    Check.that(number < WINDOW_KEYS);
    return ThreadLocal.work(CANDIDATES + number * WORD_BYTES, WORD_BYTES);
  }

  @inline static cell(number: u32): Cell {
    Check.that(number < WINDOW_KEYS);
    return changetype<Cell>(ThreadLocal.work(CELLS + number * CELL_BYTES, CELL_BYTES));
  }

  /** A list of the addresses that are to be fetched ahead. */
  @inline static wanted(number: u32): usize {
    Check.that(number < MAX_WANTED);
    return ThreadLocal.work(WANTED + number * WORD_BYTES, WORD_BYTES);
  }

  @inline static edgeTotal(edge: u32): EdgeTotal {
    Check.that(edge < EDGE_COUNT);
    const sizeBytes = <u32>offsetof<EdgeTotal>();
    return changetype<EdgeTotal>(ThreadLocal.work(EDGE_TOTALS + edge * sizeBytes, sizeBytes));
  }

  @inline static entry(number: u32): Entry {
    Check.that(number < MAX_LEAF_COUNT);
    return changetype<Entry>(ThreadLocal.work(ENTRIES + number * ENTRY_BYTES, ENTRY_BYTES));
  }

  @inline static get singleKey(): Key {
    return changetype<Key>(ThreadLocal.work(SINGLE_KEY, KEY_BYTES));
  }

  @inline static get singleText(): usize {
    return ThreadLocal.work(SINGLE_TEXT, SINGLE_BYTES + STEP);
  }

  /** Room for the codes of one body. */
  @inline static get codes(): usize {
    return ThreadLocal.work(CODES, 2 * DECODED_BYTES);
  }

  /** Lists the leaf's keys as entries, and returns how many. */
  static gather(leaf: Leaf): u32 {
    let count: u32 = 0;
    for (let number: u32 = 0, groups = leaf.groups; number < groups; number++) {
      const group = leaf.groupAt(number);
      for (let slots = group.filled; slots !== 0; slots &= slots - 1) {
        const entry = Work.entry(count++);
        entry.index = group.indexAt(ctz(slots));
        entry.mark = <u16>group.markAt(ctz(slots));
      }
    }
    return count;
  }
}
