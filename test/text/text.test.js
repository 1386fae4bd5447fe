import { isUtf8 } from 'node:buffer';
import { execFileSync } from 'node:child_process';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { describe as describeString, shellQuote } from '#dist/src/wire/text/display.js';
import { isKnownEncoding, streamToUtf8 } from '#dist/src/wire/text/encoding.js';
import { decompressed } from '#dist/src/wire/text/compression.js';
import { readLines } from '#dist/src/wire/text/lines.js';
import { decodeWtf8, encodeWtf8 } from '#dist/src/wire/wtf8.js';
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

const joinLines = ([lines, end]) => lines.map((line) => line.replace(/[\r\n]/g, '')).join(end);

function splitLines(text) {
  if (/\r[^\n]/.test(text) && text.includes('\n')) return undefined;
  const lines = text.split(/\r\n|\r|\n/).map((line) => line.replace(/^(\xef\xbb\xbf)+/, ''));
  if (lines.at(-1) === '') lines.pop();
  return lines.map((line) => line || null);
}

test('lines are split as a plain model splits them, and bad UTF-8 is refused', () => {
  const property = fc.property(
    mutated(fc.tuple(fc.array(trickyText), fc.constantFrom('\r', '\n', '\r\n')).map(joinLines)),
    (body) => {
      const actual = unlessRefused(() => readKeys('lines', body, { charset: 'utf-8' }));
      fc.pre(body[0] < 0xfe);
      expect(actual).toEqual(isUtf8(body) ? splitLines(body.toString('latin1')) : undefined);
    },
  );
  fc.assert(property, RUNS);
});

test('lines of ids are read, or refused', () => {
  const valid = fc.array(fc.option(fc.nat())).map((ids) => ids.join('\n'));
  const property = fc.property(mutated(valid), (body) => {
    const actual = unlessRefused(() => readIds('lines', body));
    fc.pre(body[0] < 0xfe);
    const lines = splitLines(body.toString('latin1'))?.map((line) => line ?? '');
    const isValid = lines?.every((line) => /^[ \t]*\d*[ \t]*$/.test(line) && +line < 2 ** 32 - 1);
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

test('short bytes decode as they do at the end of a long string', () => {
  const padding = '.'.repeat(50);
  for (const bytes of fc.sample(mutated(trickyText), 3000)) {
    const padded = decodeWtf8(Buffer.concat([Buffer.from(padding), bytes]));
    const lent = Buffer.concat([bytes, Buffer.of(0x80)]);
    expect(decodeWtf8(lent, bytes.length)).toBe(padded?.slice(padding.length));
  }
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

test('clusters are counted as the segmenter counts them', () => {
  const unit = fc.constantFrom(...'ab\r\n\x01é©\u0301\u200d\u0600я一각\u1100\u11a8👩🏽🇵🇱');
  const property = fc.property(fc.string({ unit, maxLength: 30, size: 'max' }), (text) => {
    const expected = [...new Intl.Segmenter('en').segment(text)].length;
    expect(describeString(Buffer.from(text)).graphemes).toBe(expected);
  });
  fc.assert(property, RUNS);
});

test.each(['utf-16', 'UTF16', 'utf_16'])(
  'under %s with no mark, the order is plain or refused',
  (charset) => {
    for (const order of ['utf-16le', 'utf-16be']) {
      const read = (text) => readKeys('lines', iconv.encode(text, order), { charset });
      for (const text of ['a', 'hello', 'zażółć', 'привет'])
        expect(read(text)).toEqual([latin1(text)]);
      expect(read('一丁\n')).toEqual([latin1('一丁')]);
      for (const text of ['一丁', '一', '一二三', '最一'])
        expect(() => read(text)).toThrow(/utf-16le.*utf-16be/);
    }
  },
);

test('under utf-32 with no mark, the order is plain or refused', () => {
  const read = (bytes) => readKeys('lines', bytes, { charset: 'utf-32' });
  expect(read(iconv.encode('一丁', 'utf-32be'))).toEqual([latin1('一丁')]);
  expect(() => read(iconv.encode('\u0100', 'utf-32le'))).toThrow(/utf-32le.*utf-32be/);
});

test.each(['base64', 'base-64', 'BASE_64', 'h-e-x', 'hex:2000'])('%s is no charset', (name) => {
  expect(isKnownEncoding(name)).toBe(false);
});

test.each([
  ['utf-32le', [0, 0, 0x11, 0]],
  ['ucs-4be', [0, 0x11, 0, 0]],
  ['gb18030', [0x81, 0x20]],
  ['utf-16le', [0, 0xdc]],
])('%s may hold a real U+FFFD, and no bad bytes', (charset, bad) => {
  const real = iconv.encode('a\ufffd\n', charset);
  expect(readKeys('lines', real, { charset })).toEqual([latin1('a\ufffd')]);
  expect(() => readKeys('lines', [...real, ...bad], { charset })).toThrow('Line 2 is not valid');
});

async function linesOf(pieces) {
  const options = { remedy: String, minBytes: 1, maxLineBytes: 999, tooLong: '' };
  const blocks = [];
  for await (const { text } of readLines(decompressed(pieces), options)) blocks.push(text);
  return Buffer.concat(blocks).toString();
}

function cuts(input) {
  const bytes = Buffer.from(input);
  return Array.from(bytes, (_, at) => [bytes.subarray(0, at), bytes.subarray(at)]);
}

test('line ends and marks are judged the same wherever a stream is cut', async () => {
  for (const pieces of cuts('a\nb\rc\nd\n'))
    await expect(linesOf(pieces)).rejects.toThrow(/^Line 2: .*CR/);
  for (const pieces of cuts('a\rb\rc\n'))
    await expect(linesOf(pieces)).rejects.toThrow(/^Line 1: .*CR/);
  for (const text of ['a\rb\r', 'a\r\nb\nc\r', 'a\ufeffb\n']) {
    for (const pieces of cuts(text)) expect(await linesOf(pieces)).toBe(text);
  }
  for (const pieces of cuts('\ufeffa\n\ufeffb\n')) expect(await linesOf(pieces)).toBe('a\nb\n');
});

test('gzip may have more members or padding, and nothing else, wherever it is cut', async () => {
  const inflate = (pieces) => buffer(decompressed(pieces)).then(String);
  const member = gzipSync('a\n');
  for (const pieces of cuts([...member, ...member, 0, 0]))
    expect(await inflate(pieces)).toBe('a\na\n');
  for (const rest of [[0, 0x62], [0, ...member], [0x62], member.subarray(0, -1)]) {
    for (const pieces of cuts([...member, ...rest]))
      await expect(inflate(pieces)).rejects.toThrow('not valid gzip');
  }
});
