import fc from 'fast-check';
import { ByteList } from '#dist/src/allocators/byte-list.js';
import { SlabAllocator } from '#dist/src/allocators/slab.js';
import { InterndError } from '#dist/src/codec/errors.js';
import { CODECS } from '#dist/src/codec/formats.js';
import { KeyList } from '#dist/src/codec/key-list.js';
import { WordList } from '#dist/src/codec/word-list.js';
import { addressesIn, asId, keyList, keysIn } from './keys.js';
import { pagedHeap } from './memory.js';
import { range } from './random.js';

const LIMITS = { maxStringBytes: 65_536, maxBatch: 100_000, allowEmpty: true };
const { heap, make, pages } = pagedHeap();
const allocator = make(SlabAllocator, pages);

export const latin1 = (text) => Buffer.from(text).toString('latin1');

/** Lends fresh lists to `use`. */
export function withLists(use, limits = {}) {
  const keys = new KeyList(heap, allocator, { ...LIMITS, ...limits });
  const ids = new WordList(heap, allocator, { ...LIMITS, ...limits });
  try {
    use(keys, ids);
    return { keys: keysIn(heap, keys), ids: range(ids.count).map((at) => asId(ids.at(at))) };
  } finally {
    keys.deinit();
    ids.deinit();
  }
}

export const readKeys = (format, body, { charset, ...limits } = {}) =>
  withLists((keys) => CODECS[format].readKeys(Buffer.from(body), charset, keys), limits).keys;

export const readIds = (format, body) =>
  withLists((_, ids) => CODECS[format].readIds(Buffer.from(body), undefined, ids)).ids;

export function writeStrings(format, strings) {
  const list = keyList(heap, allocator, strings);
  const out = new ByteList(heap, allocator);
  try {
    withLists((_, records) => {
      for (const address of addressesIn(list)) records.push(address);
      CODECS[format].writeStrings(out, records, 'array');
    });
    return out.toBuffer();
  } finally {
    out.deinit();
    list.deinit();
  }
}

/** The result, or undefined for a coded refusal. Any other error is a failure. */
export function unlessRefused(read) {
  try {
    return read();
  } catch (error) {
    if (error instanceof InterndError && error.statusCode < 500) return undefined;
    throw error;
  }
}

const TRICKY_UNITS = [...'ab"\\/\n\r\t\0\x1f\x7f é€\ufeff\u2028😀', '\ud800', '\udc00'];

export const trickyText = fc.string({ unit: fc.constantFrom(...TRICKY_UNITS), maxLength: 14 });

/** Valid input with a few bytes put in, taken out or changed. */
export function mutated(valid) {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('"\\,:[]{}u0e.- \n\r')));
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }));
  return fc.tuple(valid, fc.array(edit, { maxLength: 3 })).map(([input, edits]) => {
    const bytes = [...Buffer.from(input)];
    for (const [at, removed, added] of edits) {
      bytes.splice(at % (bytes.length + 1), removed, ...added);
    }
    return Buffer.from(bytes);
  });
}
