import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RUNS as SPACES } from '#dist/src/formats/csv/dialect.js';
import { Sample } from '#dist/src/formats/csv/sample.js';
import { Sheet } from '#dist/src/formats/csv/sheet.js';
import { encodeIds, encodeValues } from '#dist/src/client/interner/framing.js';
import { standaloneKernel } from '#dist/src/table/wasm/standalone.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { decodeStrings } from '#dist/src/wire/frames.js';
import { MISSING } from '#dist/src/wire/wire.js';
import { mutated, unlessRefused } from '../helpers/codec.js';

const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 3000) };
const kernel = standaloneKernel(64 * MIB, 'checked');

const plain = fc.nat(34).map((length) => 'p'.repeat(length));
const cell = fc.string({
  unit: fc.oneof(fc.constantFrom(...'a1",;\n é#', '\r\n'), plain),
  maxLength: 5,
});
const quoted = (text, always) =>
  always || /["\r\n,]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
const tables = fc.record({
  rows: fc.array(fc.array(cell, { minLength: 3, maxLength: 3 }), { minLength: 1, maxLength: 5 }),
  ending: fc.constantFrom('\n', '\r\n', '\r'),
  always: fc.boolean(),
  hasLastEnding: fc.boolean(),
});
const textOf = ({ rows, ending, always, hasLastEnding }, write = (each) => quoted(each, always)) =>
  rows.map((row) => row.map(write).join()).join(ending) + (hasLastEnding ? ending : '');

const SYNTAX = { quote: '"', comments: '', flags: 0 };
const DIALECT = { ...SYNTAX, delimiter: ',', groups: [0, -1, 0], width: 3 };
const STRINGS = { holds: 'strings' };

function firstRow(text) {
  return new Sample(kernel, text, true, SYNTAX).rowAt(0, ',');
}

test('runs of spaces, and a delimiter of several bytes, part the cells that split() does', () => {
  const line = fc.string({ unit: fc.oneof(fc.constantFrom(...'a é\t:', '::'), plain) });
  const references = [
    [SPACES, (text) => text.split(/[ \t]+/).filter(Boolean)],
    ['::', (text) => text.split('::')],
  ];
  const property = fc.property(
    fc.array(line),
    fc.constantFrom(...references),
    (lines, [delimiter, split]) => {
      const sample = new Sample(kernel, Buffer.from(lines.join('\n')), true, SYNTAX);
      const rows = lines.map(split).filter((cells) => cells.join('').trim() !== '');
      expect(sample.rowsFrom(0, delimiter)).toEqual(rows);
    },
  );
  fc.assert(property, RUNS);
});

test('rows are split as csv-parse splits them, valid or not', () => {
  let accepted = 0;
  const property = fc.property(mutated(tables.map((table) => textOf(table))), (bytes) => {
    const text = Buffer.from(bytes.toString().replaceAll('\0', '\x01'));
    const options = { relax_column_count: true, record_delimiter: ['\r\n', '\n', '\r'] };
    const rows = [];
    for (
      let at = 0, row;
      at < text.length && (row = firstRow(text.subarray(at)));
      at += row.sizeBytes
    )
      rows.push(
        row.cells.length > 0
          ? row.cells
          : [text.toString('utf8', at, at + row.sizeBytes).replace(/[\r\n]/g, '')],
      );
    let expected;
    try {
      expected = parse(text, options);
    } catch {
      // What it refuses for a stray quote, we may still read.
      return;
    }
    expect(rows).toEqual(expected);
    accepted++;
  });
  fc.assert(property, RUNS);
  expect(accepted / RUNS.numRuns).toBeGreaterThan(0.4);
});

test('a stray quote is a character, as it is to csv-parse with relax_quotes', () => {
  for (const text of ['5" disk,b', 'a,b""c"', '"Weird Al" Yankovic,b']) {
    expect([firstRow(Buffer.from(text)).cells]).toEqual(parse(text, { relax_quotes: true }));
  }
});

test('wherever a table is cut, its cells are replaced and all else passes through', () => {
  const property = fc.property(
    tables,
    fc.nat(),
    fc.constantFrom(undefined, '_id'),
    (table, cutAt, suffix) => {
      const text = Buffer.from(textOf(table));
      const sheet = new Sheet(kernel, DIALECT, { ...STRINGS, suffix });
      const first = sheet.scan(text.subarray(0, cutAt % (text.length + 1)), false);
      const blocks = [first, sheet.scan(text.subarray(first.text.length), true)];
      const strings = table.rows.flatMap(([left, , right]) => [left || null, right || null]);
      expect(Buffer.concat(blocks.map(({ requests }) => requests[0]))).toEqual(
        encodeValues(strings),
      );

      let next = 0;
      const idsFor = ({ requests }) => [
        encodeIds(decodeStrings(requests[0]).map((string) => (string ? next++ : MISSING))),
      ];
      const encoded = Buffer.concat(
        blocks.map((block) => sheet.joinIds(block, idsFor(block)).bytes),
      );
      next = 0;
      const replacing = (write) =>
        textOf(table, (each, column) => {
          if (column === 1) return quoted(each, table.always);
          return `${suffix ? `${quoted(each, table.always)},` : ''}${each && write(each)}`;
        });
      expect(encoded.toString()).toBe(replacing(() => next++));

      const groups = suffix ? [-1, 0, -1, -1, 0] : DIALECT.groups;
      const back = new Sheet(
        kernel,
        { ...DIALECT, groups, width: groups.length },
        { holds: 'ids' },
      );
      const block = back.scan(encoded, true);
      // The strings come one at a time, as very long ones do.
      const pieces = strings.map(
        (string, first) => back.joinStrings(block, [encodeValues([string])], first).bytes,
      );
      expect(Buffer.concat(pieces).toString()).toBe(replacing((each) => quoted(each)));
    },
  );
  fc.assert(property, RUNS);
});

test('any bytes are scanned or refused, within their blocks', () => {
  const property = fc.property(
    mutated(tables.map((table) => textOf(table))),
    fc.boolean(),
    fc.record({
      delimiter: fc.constantFrom(',', '\t', ';,', SPACES),
      flags: fc.nat(2047).map((bits) => bits << 1),
    }),
    (text, isLast, syntax) => {
      const block = unlessRefused(() =>
        new Sheet(kernel, { ...DIALECT, ...syntax, comments: '#' }, STRINGS).scan(text, isLast),
      );
      if (!block) return;
      expect(block.text.length === text.length || !isLast).toBe(true);
      expect(
        decodeStrings(block.requests[0], block.cells.length / 16).every(
          (string) => string?.length !== 0,
        ),
      ).toBe(true);
    },
  );
  fc.assert(property, RUNS);
});
