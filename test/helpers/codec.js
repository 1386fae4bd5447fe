import fc from 'fast-check';
import { ID_FIELDS, readBody, STRING_FIELDS } from '#dist/src/jobs/formats.js';
import { InterndError } from '#dist/src/wire/errors.js';
import { newMemory } from './kernel.js';
import { asId, keysIn, loadKeys } from './table.js';

const LIMITS = { maxStringBytes: 65_536, maxBatch: 100_000, allowEmpty: true };
const { home } = newMemory({ scratchAllocator: 'smp' }).claimThread();

export const latin1 = (text) => Buffer.from(text).toString('latin1');

/** Lends the checked kernel to `use`, and returns what it left in the lists. */
export function withLists(use, limits = {}) {
  const { kernel } = home;
  kernel.limit({ ...LIMITS, ...limits });
  try {
    use(kernel);
    const ids = Array.from(kernel.ids.words, (word) => asId(word | 0));
    return { keys: keysIn(kernel), ids, out: kernel.out.toBuffer() };
  } finally {
    home.endRequest();
  }
}

export const readKeys = (format, body, { charset, ...limits } = {}) =>
  withLists(
    (kernel) => readBody(kernel, { format, charset, body: Buffer.from(body) }, STRING_FIELDS),
    limits,
  ).keys;

export const readIds = (format, body) =>
  withLists((kernel) => readBody(kernel, { format, body: Buffer.from(body) }, ID_FIELDS)).ids;

export function readEntries(body) {
  const { keys, ids } = withLists((kernel) => {
    kernel.load(body);
    kernel.call.readEntries(kernel.text.pointer, kernel.keys.pointer, kernel.ids.pointer);
  });
  return { keys, ids };
}

export function writeStrings(format, strings) {
  const writer = {
    json: 'writeJsonStrings',
    lines: 'writeLineStrings',
    frames: 'writeFrameStrings',
  }[format];
  const { out } = withLists((kernel) => {
    loadKeys(kernel, strings);
    kernel.call[writer](kernel.out.pointer, kernel.keys.pointer, 0, strings.length, 0);
  });
  return format === 'json'
    ? Buffer.concat([Buffer.from('{"strings":['), out.subarray(0, -1), Buffer.from(']}')])
    : out;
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

/** The plain runs put what is tricky at every offset of a vector's step. */
const plainRun = fc.nat(34).map((length) => 'p'.repeat(length));
const trickyUnit = fc.oneof({ arbitrary: fc.constantFrom(...TRICKY_UNITS), weight: 6 }, plainRun);

export const trickyText = fc.string({ unit: trickyUnit, maxLength: 14 });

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
