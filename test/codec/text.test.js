import { isUtf8 } from 'node:buffer';
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { describe as describeString, shellQuote } from '#dist/src/codec/display.js';
import { streamToUtf8 } from '#dist/src/codec/encoding.js';
import { decodeWtf8, encodeWtf8 } from '#dist/src/codec/wtf8.js';
import {
  latin1,
  mutated,
  readIds,
  readKeys,
  trickyText,
  unlessRefused,
  writeStrings,
} from '../helpers/codec.js';

const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 3000) };

function splitLines(text) {
  const lines = text.replace(/^\xef\xbb\xbf/, '').split(/\r\n|\r|\n/);
  if (lines.at(-1) === '') lines.pop();
  return lines.map((line) => line || null);
}

test('lines are split as a plain model splits them, and bad UTF-8 is refused', () => {
  const property = fc.property(mutated(fc.array(trickyText).map(String)), (body) => {
    const actual = unlessRefused(() => readKeys('lines', body, { charset: 'utf-8' }));
    fc.pre(body[0] < 0xfe);
    expect(actual).toEqual(isUtf8(body) ? splitLines(body.toString('latin1')) : undefined);
  });
  fc.assert(property, RUNS);
});

test('lines of ids are read, or refused', () => {
  const valid = fc.array(fc.option(fc.nat())).map((ids) => ids.join('\n'));
  const property = fc.property(mutated(valid), (body) => {
    const actual = unlessRefused(() => readIds('lines', body));
    fc.pre(body[0] < 0xfe);
    const lines = splitLines(body.toString('latin1')).map((line) => line ?? '');
    const isValid = lines.every((line) => /^[ \t]*\d*[ \t]*$/.test(line) && +line < 2 ** 32 - 1);
    expect(actual).toEqual(isValid ? lines.map((line) => (line.trim() ? +line : null)) : undefined);
  });
  fc.assert(property, RUNS);
});

test('frames are read as a plain model reads them, or refused', () => {
  const valid = fc.array(trickyText.map(latin1)).map((keys) => writeStrings('frames', keys));
  const property = fc.property(mutated(valid), (body) => {
    const keys = [];
    let at = 0;
    while (at + 4 <= body.length) {
      const length = body.readUInt32LE(at);
      at += 4;
      keys.push(length === 0xffffffff ? null : body.toString('latin1', at, (at += length)));
    }
    const expected = at === body.length ? keys : undefined;
    expect(unlessRefused(() => readKeys('frames', body))).toEqual(expected);
  });
  fc.assert(property, RUNS);
});

test.each(['a\nb', 'a\r', '\xff', ''])('a line cannot carry %j', (key) => {
  const refusal = expect.objectContaining({ code: 'NOT_TEXT', index: 1 });
  expect(() => writeStrings('lines', ['fine', key])).toThrow(refusal);
});

test('a legacy encoding is decoded exactly, or refused', () => {
  const read = (bytes, charset) => readKeys('lines', Buffer.from(bytes), { charset });
  expect(read([0x80], 'windows-1252')).toEqual([latin1('€')]);
  expect(() => read([0x61, 10, 0x81], 'windows-1252')).toThrow('Line 2 is not valid windows-1252');
  expect(() => read([0xff, 0xfe, 0x00, 0xd8, 10, 0])).toThrow('not valid utf-16le');
  expect(() => read(Buffer.from('a\nb\n', 'utf16le'))).toThrow('charset=utf-16le');
});

test('a stream decodes the same wherever it is cut', async () => {
  const text = 'zażółć\r\n😀\n'.repeat(40);
  const bytes = Buffer.from(`\ufeff${text}`, 'utf16le');
  for (let cut = 0; cut < bytes.length; cut++) {
    const source = [bytes.subarray(0, cut), bytes.subarray(cut)];
    const pieces = [];
    for await (const piece of streamToUtf8(source, undefined, String)) pieces.push(piece);
    expect(Buffer.concat(pieces).toString()).toBe(text);
  }
});

test('every JavaScript string survives WTF-8', () => {
  fc.assert(
    fc.property(trickyText, (text) => decodeWtf8(encodeWtf8(text)) === text),
    RUNS,
  );
});

test('bash reads the shell form back as the same bytes', () => {
  const samples = fc
    .sample(mutated(fc.oneof(trickyText, fc.string())), 500)
    .filter((bytes) => !bytes.includes(0));
  const input = Buffer.from(`printf '%s\\0' ${samples.map(shellQuote).join(' ')}`);
  const printed = execFileSync('bash', { input }).toString('latin1');
  expect(printed.split('\0').slice(0, -1)).toEqual(samples.map((each) => each.toString('latin1')));
});

test('a description counts code points and clusters, or says that it cannot', () => {
  const family = '👩‍👩‍👧e\u0301'.repeat(300);
  expect(describeString(Buffer.from(family))).toMatchObject({ codePoints: 2100, graphemes: 600 });
  expect(describeString(Buffer.from('61f09f98ff', 'hex'))).toEqual({
    string: { base64: 'YfCfmP8=' },
    display: 'a\ufffd\ufffd',
    shell: "$'a\\360\\237\\230\\377'",
    bytes: 5,
    codePoints: null,
    graphemes: null,
  });
  expect(describeString(Buffer.from('a\0')).shell).toBeNull();
});
