/* What the tests of the table share: a table to try things on, kinds of keys, and images. */
import { Random } from '#dist/load/random.js';
import { sealNextPage } from '#dist/src/table/sealing.js';
import { checkedMemory } from '../helpers/kernel.js';
import { range } from '../helpers/random.js';
import { plainTable, seededSecret } from '../helpers/table.js';

/** Pages of 96 ids and small samples, so that a few hundred keys are sealed and trained on. */
export const SMALL_PAGES = { sealing: { pageShift: 2, sampleBytes: 2048, maxRawBytes: 4096 } };
export const PAGE_IDS = 96;

export function newTable(plan, idLimit) {
  const memory = checkedMemory(plan);
  const thread = memory.claimThread();
  const calls = thread.home.parts.table.calls;
  return { memory, thread, calls, ...plainTable(thread, thread.newTable(idLimit, seededSecret())) };
}

/** Returns how many pages it sealed. */
export function sealAll(table) {
  let pages = 0;
  while (sealNextPage(table)) pages++;
  return pages;
}

export function drawText(random, alphabet, length) {
  let text = '';
  for (let count = 0; count < length; count++) text += random.pick(alphabet);
  return text;
}

export const ALL_BYTES = String.fromCharCode(...range(256));

export function drawUuid(random) {
  return [8, 4, 4, 4, 12].map((length) => drawText(random, '0123456789abcdef', length)).join('-');
}

/** Keys grown from each other, so many are prefixes, hold NUL, or share long stretches. */
export function family(seed, count) {
  const random = new Random(seed);
  const alphabet = random.pick(['\0a', '\0\x01ab\xff', 'abcdefghijklmnop\x80']);
  const piece = (length) => drawText(random, alphabet, length);
  const stems = range(1 + random.below(3)).map(() => piece(random.below(120)));
  return range(count).map((index) => {
    const stem = random.pick(stems);
    // Keys that leave a stem early come late, to split the paths that have been compressed.
    const isCut = index > count / 2 && random.below(20) === 0;
    const tail = piece(random.below(random.below(100) === 0 ? 700 : 36));
    return stem.slice(0, isCut ? random.below(stem.length) : undefined) + tail;
  });
}

/** The durable part of a table, as each segment's end and pieces. `between` runs after each piece. */
export function imageOf(table, minBytes = Infinity, between = () => {}) {
  const { durable } = table;
  const endIds = table.segments.map((segment) => Math.min(segment.endId, durable));
  return endIds.map((endId, at) => {
    const pieces = [];
    let path = new Uint8Array();
    do {
      const request = { path, endId, minBytes: Math.min(minBytes, 2 ** 30) };
      const withLock = (copy) => table.withLock(copy);
      const piece = table.segments[at].writeImage(request, withLock, (bytes) => Buffer.from(bytes));
      pieces.push(piece.stored);
      ({ path } = piece);
      between();
    } while (path.length > 0);
    return { endId, pieces };
  });
}

/** Loads an image into an empty table that has the same secret. */
export function loadImage(thread, table, image) {
  for (const { endId, pieces } of image) {
    const segment = table.withLock(() => table.addSegment(thread.home));
    segment.skipTo(endId);
    for (const piece of pieces) segment.loadImage(piece.length, (block) => block.set(piece));
  }
  table.markDurable(table.count);
}
