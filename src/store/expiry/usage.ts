/*
 * The two kinds of usage entry in a log. Numbers are little-endian.
 *
 *   both:   0 generation, u32 | 4 kind, u8
 *   tick:   5 seconds to expiry, f64; 0 if expiry is off | 13 elapsed ms, f64 | 21 wall-clock ms, f64
 *           29 first id of the previous generation, u32 | 33 first id of this one, u32
 *   marks:  5 runs of ids, in order. A run is two LEB128 numbers: twice its distance from the end of
 *           the last, plus one if it has several ids; and in that case how many.
 */
import { generationOf, type Usage } from '../../log/chunk.js';
import { bufferOf } from '../../wire/bytes.js';

const KIND = 4;
const TICK_KIND = 0;
const MARKS_KIND = 1;

const SECONDS = 5;
const ELAPSED_MS = 13;
const WALL_MS = 21;
const PREVIOUS_FIRST_ID = 29;
const FIRST_ID = 33;
const TICK_BYTES = 37;

const RUNS = 5;
const MORE = 0x80;
const MAX_RUN_BYTES = 5;

/** How far expiry has got. A tick is whole in itself, so only a log's last one counts. */
export interface Tick {
  readonly generation: number;
  readonly expireAfterSeconds: number | null;
  /** For how long a store has run in this generation. */
  readonly elapsedMs: number;
  /** The writer's wall clock, which serves only to notice a long stop. */
  readonly wallMs: number;
  /** An id from one of these on was given in that generation or later, and needs no mark for it. */
  readonly previousFirstId: number;
  readonly firstId: number;
}

export function encodeTick(tick: Tick): Usage {
  const usage = Buffer.alloc(TICK_BYTES);
  usage.writeUInt32LE(tick.generation);
  usage[KIND] = TICK_KIND;
  usage.writeDoubleLE(tick.expireAfterSeconds ?? 0, SECONDS);
  usage.writeDoubleLE(tick.elapsedMs, ELAPSED_MS);
  usage.writeDoubleLE(tick.wallMs, WALL_MS);
  usage.writeUInt32LE(tick.previousFirstId, PREVIOUS_FIRST_ID);
  usage.writeUInt32LE(tick.firstId, FIRST_ID);
  return { usage };
}

/** Undefined if the entry holds marks. */
export function decodeTick(entry: Usage): Tick | undefined {
  const usage = bufferOf(entry.usage);
  if (usage[KIND] !== TICK_KIND) return undefined;
  return {
    generation: generationOf(entry),
    expireAfterSeconds: usage.readDoubleLE(SECONDS) || null,
    elapsedMs: usage.readDoubleLE(ELAPSED_MS),
    wallMs: usage.readDoubleLE(WALL_MS),
    previousFirstId: usage.readUInt32LE(PREVIOUS_FIRST_ID),
    firstId: usage.readUInt32LE(FIRST_ID),
  };
}

/** The ids must be in order. Repeats are allowed. */
export function encodeMarks(generation: number, ids: Uint32Array): Usage {
  const usage = Buffer.allocUnsafe(RUNS + ids.length * MAX_RUN_BYTES);
  usage.writeUInt32LE(generation);
  usage[KIND] = MARKS_KIND;
  let length = RUNS;
  const write = (number: number): void => {
    for (; number >= MORE; number = Math.floor(number / MORE))
      usage[length++] = MORE | (number % MORE);
    usage[length++] = number;
  };
  for (let at = 0, endId = 0; at < ids.length;) {
    const [firstId, distance] = [ids[at], ids[at] - endId];
    for (endId = firstId; at < ids.length && ids[at] <= endId; at++) endId = ids[at] + 1;
    const count = endId - firstId;
    write(2 * distance + (count > 1 ? 1 : 0));
    if (count > 1) write(count);
  }
  return { usage: usage.subarray(0, length) };
}

export function forMarkedIds({ usage }: Usage, visit: (id: number) => void): void {
  let at = RUNS;
  const read = (): number => {
    let number = 0;
    for (let scale = 1, byte = MORE; byte >= MORE; scale *= MORE)
      number += ((byte = usage[at++]) % MORE) * scale;
    return number;
  };
  for (let id = 0; at < usage.length;) {
    const start = read();
    id += Math.floor(start / 2);
    for (const endId = id + (start % 2 === 1 ? read() : 1); id < endId; id++) visit(id);
  }
}
