/* The byte order of UTF-16 and UTF-32 that have no mark. It is taken only where it is plain. */
import { CR, LF, OPEN_BRACE, SPACE } from '../bytes.js';

export type Order = 'le' | 'be';

const ORDERS: readonly Order[] = ['le', 'be'];
const MAX_CODE_POINT = 0x10ffff;
const ASCII_END = 0x80;
const LATIN1_END = 0x100;

/** Latin, Greek, Cyrillic, Hebrew and Arabic lie below this. */
const ALPHABETS_END = 0x700;

/** ASCII whose bytes, swapped, are a common Chinese or Japanese character: 一 U+3000 最 开 刀 简. */
const TWO_FACED = new Set(Buffer.from('N0g_R{'));

function unitsOf(head: Buffer, unitBytes: number, order: Order): number[] {
  return Array.from({ length: Math.floor(head.length / unitBytes) }, (_, unit) =>
    head[order === 'le' ? 'readUIntLE' : 'readUIntBE'](unit * unitBytes, unitBytes),
  );
}

/** Signs of the right order, the surest first. One counts only if the other order lacks it. */
const UTF16_SIGNS: readonly ((units: number[]) => boolean)[] = [
  (units) => units.includes(LF) || units.includes(CR),
  (units) => units[0] === OPEN_BRACE && units[1] < ASCII_END,
  (units) =>
    2 * units.filter((unit) => unit < LATIN1_END).length > units.length &&
    units.some((unit) => unit >= SPACE && unit < ASCII_END && !TWO_FACED.has(unit)),
  (units) =>
    units.length > 2 &&
    units.every((unit) => unit < ALPHABETS_END) &&
    units.some((unit) => (unit & 0xff) !== (units[0] & 0xff)),
];

const UTF32_SIGNS = [(units: number[]): boolean => units.every((unit) => unit <= MAX_CODE_POINT)];

export function plainOrder(head: Buffer, unitBytes: 2 | 4): Order | undefined {
  if (head.length < unitBytes) return 'le';
  for (const sign of unitBytes === 2 ? UTF16_SIGNS : UTF32_SIGNS) {
    const orders = ORDERS.filter((order) => sign(unitsOf(head, unitBytes, order)));
    if (orders.length === 1) return orders[0];
  }
  return undefined;
}

/**
 * UTF-16 with no mark is valid UTF-8 full of NULs, and would be interned as rubbish. It shows as
 * a NUL beside every line end or, on one line, beside every character.
 */
export function suspectedUtf16(head: Buffer): Order | undefined {
  if (head.length < 4 || !head.includes(0)) return undefined;
  return ORDERS.find((order) => {
    const units = unitsOf(head, 2, order);
    const lineEnds = units.filter((unit) => (unit & 0xff) === LF || (unit & 0xff) === CR);
    return (lineEnds.length > 0 ? lineEnds : units).every((unit) => unit < LATIN1_END);
  });
}
