import fc from 'fast-check';
import { expect, test } from 'vitest';
import { JsonLines } from '#dist/src/formats/json-lines.js';
import { encodeIds, encodeValues } from '#dist/src/client/interner/framing.js';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { JsonFlag } from '#dist/src/table/wasm/columns-contract.js';
import { standaloneKernel } from '#dist/src/table/wasm/standalone.js';
import { decodeStrings } from '#dist/src/wire/frames.js';
import { MISSING } from '#dist/src/wire/wire.js';
import { mutated, unlessRefused } from '../helpers/codec.js';

const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 3000) };
const kernel = standaloneKernel(64 * MIB, 'checked');
const NAMES = ['a', 'b.c', 'b.é"'];
const columns = NAMES.map((name) => ({ name, group: 0 }));

const text = fc.string({
  unit: fc.constantFrom(...'a"\\\né😀', '\ud800', 'p'.repeat(15)),
  maxLength: 4,
});
const key = fc.constantFrom('a', 'b', 'c', 'é"', 'b.c', 'ab', '');
const { row } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    text,
    text,
    fc.constantFrom(null, -1.5e30, true),
    fc.array(tie('value'), { maxLength: 3 }),
    tie('row'),
  ),
  row: fc.dictionary(key, tie('value'), { maxKeys: 3, noNullPrototype: true }),
}));

/** The reference: replaces the chosen strings, and throws at any other chosen value. */
function replaced(value, replace, path) {
  if (Array.isArray(value)) return value.map((each) => replaced(each, replace, path));
  if (value === null) return value;
  if (NAMES.includes(path)) {
    if (typeof value !== 'string') throw new TypeError(path);
    return replace(value);
  }
  if (typeof value !== 'object') return value;
  const inner = (name) => (path === undefined ? name : `${path}.${name}`);
  return Object.fromEntries(
    Object.entries(value).map(([name, each]) => [name, replaced(each, replace, inner(name))]),
  );
}

function attempt(work) {
  try {
    return work();
  } catch {
    return undefined;
  }
}

test('wherever the lines are cut, the chosen strings are replaced, and come back', () => {
  const property = fc.property(fc.array(row, { maxLength: 3 }), fc.nat(), (rows, cutAt) => {
    const lines = (values) =>
      Buffer.from(values.map((each) => `${JSON.stringify(each)}\r\n`).join(''));
    const bytes = lines(rows);
    const strings = [];
    const expected = attempt(() =>
      rows.map((each) => replaced(each, (string) => strings.push(string) - 1)),
    );
    const splicer = new JsonLines(kernel, columns, JsonFlag.TakesEmpty);
    const blocks = unlessRefused(() => {
      const first = splicer.scan(bytes.subarray(0, cutAt % (bytes.length + 1)), false);
      return [first, splicer.scan(bytes.subarray(first.text.length), true)];
    });
    expect(blocks === undefined).toBe(expected === undefined);
    if (!blocks) return;
    const sent = blocks.flatMap(({ requests }) => decodeStrings(requests[0]));
    expect(encodeValues(sent.filter(Boolean))).toEqual(encodeValues(strings));
    let next = 0;
    const idsFor = ({ requests }) => [
      encodeIds(decodeStrings(requests[0]).map((string) => (string ? next++ : MISSING))),
    ];
    const encoded = Buffer.concat(
      blocks.map((block) => splicer.joinIds(block, idsFor(block)).bytes),
    );
    expect(encoded).toEqual(lines(expected));
    const back = new JsonLines(kernel, columns, JsonFlag.HoldsIds);
    expect(back.joinStrings(back.scan(encoded, true), [encodeValues(strings)]).bytes).toEqual(
      bytes,
    );
  });
  fc.assert(property, RUNS);
});

test('a line is taken just when JSON.parse takes it as an object', () => {
  const property = fc.property(mutated(row.map((each) => JSON.stringify(each))), (bytes) => {
    const line = bytes.toString().replace(/[\r\n\ufeff]/g, ' ');
    const isObject =
      /^[ \t]*$/.test(line) || attempt(() => JSON.parse(line))?.constructor === Object;
    const splicer = new JsonLines(kernel, [{ name: 'unused', group: 0 }], JsonFlag.TakesEmpty);
    expect(unlessRefused(() => splicer.scan(Buffer.from(line), true)) !== undefined).toBe(isObject);
  });
  fc.assert(property, RUNS);
});
