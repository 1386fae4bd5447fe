import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_ID } from '#dist/src/wire/wire.js';
import { encodeWtf8, toWireValue } from '#dist/src/wire/wtf8.js';
import {
  mutated,
  readEntries,
  readIds,
  readKeys,
  trickyText,
  unlessRefused,
  withLists,
  writeStrings,
} from '../helpers/codec.js';

const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 5000) };

const stored = (text) => (text === null ? null : encodeWtf8(text).toString('latin1'));
const escapeAll = (json) =>
  json.replace(/[^\0-~]|[ab]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
const isId = (id) => Number.isInteger(id) && id >= 0 && id <= MAX_ID;
const indent = fc.constantFrom(0, 1, '\t', '\r\n');

function parsed(body) {
  try {
    return isUtf8(body) ? JSON.parse(body.toString().replace(/^\ufeff/, '')) : undefined;
  } catch {
    return undefined;
  }
}

/** What `JSON.parse` makes of a body with one array, if that is what it is. */
function elementsOf(body, field, isElement) {
  const value = parsed(body);
  if (Object.keys(value ?? {}).join() === field.slice(0, -1)) return null;
  if (Object.keys(value ?? {}).join() !== field || !Array.isArray(value[field])) return undefined;
  return value[field].every((each) => each === null || isElement(each)) ? value[field] : undefined;
}

const stringsBody = fc
  .tuple(fc.array(fc.option(trickyText), { maxLength: 5 }), indent, fc.boolean())
  .map(([strings, space, isEscaped]) => {
    const json = JSON.stringify({ strings }, null, space);
    return isEscaped ? escapeAll(json) : json;
  });

test('strings are read as JSON.parse reads them, valid or not', () => {
  let accepted = 0;
  const property = fc.property(mutated(stringsBody), (body) => {
    const expected = elementsOf(body, 'strings', (each) => typeof each === 'string');
    fc.pre(expected !== null);
    expect(unlessRefused(() => readKeys('json', body))).toEqual(expected?.map(stored));
    if (expected) accepted++;
  });
  fc.assert(property, RUNS);
  expect(accepted / RUNS.numRuns).toBeGreaterThan(0.2);
  expect(accepted / RUNS.numRuns).toBeLessThan(0.8);
});

test('ids are read as JSON.parse reads them, valid or not', () => {
  const id = fc.oneof(fc.nat(20), fc.integer({ min: MAX_ID - 2, max: MAX_ID + 2 }));
  const valid = fc
    .tuple(fc.array(fc.option(id), { maxLength: 5 }), indent)
    .map(([ids, space]) => JSON.stringify({ ids }, null, space));
  const property = fc.property(mutated(valid), (body) => {
    const expected = elementsOf(body, 'ids', isId);
    fc.pre(expected !== null);
    const actual = unlessRefused(() => readIds('json', body));
    expect(actual).toEqual(expected?.map((each) => (each === null ? null : Math.abs(each))));
  });
  fc.assert(property, RUNS);
});

test('an import line is read as JSON.parse reads it, valid or not', () => {
  const valid = fc
    .tuple(fc.nat(), fc.option(trickyText), fc.boolean())
    .map(([id, string, isSwapped]) => JSON.stringify(isSwapped ? { string, id } : { id, string }));
  const property = fc.property(mutated(valid), (body) => {
    const actual = unlessRefused(() => readEntries(body));
    fc.pre(isUtf8(body) && !/[\r\n]/.test(body.toString()));
    const { id, string, ...rest } = parsed(body) ?? {};
    const isEntry =
      isId(id) && (typeof string === 'string' || string === null) && Object.keys(rest).length === 0;
    expect(actual).toEqual(isEntry ? { keys: [stored(string)], ids: [Math.abs(id)] } : undefined);
  });
  fc.assert(property, RUNS);
});

test('any bytes are written as a value that reads back as the same bytes', () => {
  const bytes = fc.oneof(mutated(trickyText.map(encodeWtf8)), fc.uint8Array().map(Buffer.from));
  const property = fc.property(fc.array(bytes, { maxLength: 4 }), (strings) => {
    const keys = strings.map((each) => each.toString('latin1'));
    const body = writeStrings('json', keys);
    expect(parsed(body)).toEqual({ strings: strings.map(toWireValue) });
    expect(readKeys('json', body)).toEqual(keys);
  });
  fc.assert(property, RUNS);
});

test('a lone surrogate is WTF-8, and a pair is one code point', () => {
  expect(readKeys('json', '{"strings":["\\ud800","\\ud83d\\ude00","\\udc00\\ud800"]}')).toEqual([
    '\xed\xa0\x80',
    '\xf0\x9f\x98\x80',
    '\xed\xb0\x80\xed\xa0\x80',
  ]);
  expect(toWireValue(Buffer.from('eda0bdedb880', 'hex'))).toEqual({ base64: '7aC97biA' });
});

test.each(
  [
    ['{"strings":["a",1]}', 'INVALID_REQUEST', 1],
    ['{"strings":[true]}', 'INVALID_REQUEST', 0],
    ['{"strings":["a"],"strings":["b"]}', 'INVALID_REQUEST', undefined],
    ['{"strings":["a","b",{"base64":"a b"}]}', 'INVALID_ENCODING', 2],
    ['{"strings":["a",""]}', 'EMPTY_STRING', 1],
    ['{"strings":["123456789"]}', 'STRING_TOO_LONG', 0],
    ['{"strings":["\\n23456789"]}', 'STRING_TOO_LONG', 0],
    ['{"strings":["a","b","c","d"]}', 'BATCH_TOO_LARGE', undefined],
    [`{"strings":${'['.repeat(1e6)}`, 'INVALID_REQUEST', 0],
    [Buffer.from('{"string":"\xff"}', 'latin1'), 'INVALID_ENCODING', undefined],
  ].map(([body, code, index]) => ({ body, code, index })),
)('refusal %#: $code', ({ body, code, index }) => {
  const limits = { maxStringBytes: 8, maxBatch: 3, allowEmpty: false };
  expect(() => readKeys('json', body, limits)).toThrow(expect.objectContaining({ code, index }));
});

test('an id is written as JavaScript writes it', () => {
  const edges = Array.from({ length: 10 }, (_, power) => [10 ** power - 1, 10 ** power]).flat();
  const ids = [
    ...edges,
    MAX_ID,
    ...fc.sample(fc.nat(MAX_ID), 20_000),
    ...fc.sample(fc.nat(99_999_999), 20_000),
  ];
  const { out } = withLists(({ call, keys, ids: list, out: answer }) => {
    list.set(new Uint8Array(Uint32Array.from(ids).buffer));
    call.keysOfIds(keys.pointer, list.pointer, 0, ids.length);
    call.writeJsonIds(answer.pointer, keys.pointer, 0, ids.length);
  });
  expect(out.toString()).toBe(`${ids.join()},`);
});
