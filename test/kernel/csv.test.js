import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { firstRow, Sheet } from '#dist/src/formats/csv/sheet.js';
import { decodeStrings, encodeIds, encodeValues } from '#dist/src/interner/framing.js';
import { standaloneKernel } from '#dist/src/wasm/standalone.js';
import { MIB } from '#dist/src/primitives/heap.js';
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

const DIALECT = { delimiter: 0x2c, groups: [0, -1, 0], hasComments: false };

test('rows are split as csv-parse splits them, valid or not', () => {
  let accepted = 0;
  const property = fc.property(mutated(tables.map((table) => textOf(table))), (bytes) => {
    const text = Buffer.from(bytes.toString().replaceAll('\0', '\x01'));
    const options = { relax_column_count: true, record_delimiter: ['\r\n', '\n', '\r'] };
    const rows = [];
    for (
      let at = 0, row;
      at < text.length && (row = firstRow(kernel, text.subarray(at), 0x2c));
      at += row.sizeBytes
    )
      rows.push(row.cells);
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
    expect([firstRow(kernel, Buffer.from(text), 0x2c).cells]).toEqual(
      parse(text, { relax_quotes: true }),
    );
  }
});

test('wherever a table is cut, its cells are replaced and all else passes through', () => {
  const property = fc.property(tables, fc.nat(), (table, cutAt) => {
    const text = Buffer.from(textOf(table));
    const sheet = new Sheet(kernel, DIALECT, 'strings');
    const first = sheet.scan(text.subarray(0, cutAt % (text.length + 1)), false);
    const blocks = [first, sheet.scan(text.subarray(first.text.length), true)];
    const strings = table.rows.flatMap(([left, , right]) => [left, right]).filter(Boolean);
    expect(Buffer.concat(blocks.map(({ requests }) => requests[0]))).toEqual(encodeValues(strings));

    let next = 0;
    const idsFor = ({ cells }) => [
      encodeIds(Array.from({ length: cells.length / 16 }, () => next++)),
    ];
    const encoded = Buffer.concat(blocks.map((block) => sheet.join(block, idsFor(block))));
    next = 0;
    const replacing = (write) =>
      textOf(table, (each, column) =>
        column !== 1 && each ? write(each) : quoted(each, table.always),
      );
    expect(encoded.toString()).toBe(replacing(() => next++));

    const back = new Sheet(kernel, DIALECT, 'ids');
    expect(back.join(back.scan(encoded, true), [encodeValues(strings)]).toString()).toBe(
      replacing((each) => quoted(each)),
    );
  });
  fc.assert(property, RUNS);
});

test('any bytes are scanned or refused, within their blocks', () => {
  const property = fc.property(
    mutated(tables.map((table) => textOf(table))),
    fc.boolean(),
    (text, isLast) => {
      const block = unlessRefused(() =>
        new Sheet(kernel, { ...DIALECT, hasComments: true }, 'strings').scan(text, isLast),
      );
      if (!block) return;
      expect(block.text.length === text.length || !isLast).toBe(true);
      expect(
        decodeStrings(block.requests[0], block.cells.length / 16).every(({ length }) => length > 0),
      ).toBe(true);
    },
  );
  fc.assert(property, RUNS);
});
