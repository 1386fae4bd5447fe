import { alignUp, PAGE_BYTES } from './primitives/heap.js';

/** Steps of 16 bytes up to 128, then four to each doubling, up to two and a half pages, but for whole pages. */
export const CLASS_BYTES = Int32Array.from([
  16, 32, 48, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 640, 768, 896, 1024,
  1280, 1536, 1792, 2048, 2560, 3072, 3584, 5120, 6144, 7168, 10240,
]);

export const CLASS_COUNT = CLASS_BYTES.length;

/** The class of a block that is too large, or too strictly aligned, for any other. */
export const LARGE = CLASS_COUNT;

const STEP_SHIFT = 4;
const STEP_BYTES = 1 << STEP_SHIFT;
const MAX_CLASS_BYTES = CLASS_BYTES[CLASS_COUNT - 1];

const CLASS_BY_STEPS = Uint8Array.from({ length: MAX_CLASS_BYTES / STEP_BYTES + 1 }, (_, steps) => {
  const sizeClass = CLASS_BYTES.findIndex((classBytes) => classBytes >= steps * STEP_BYTES);
  return CLASS_BYTES[sizeClass] < alignUp(Math.max(1, steps * STEP_BYTES), PAGE_BYTES)
    ? sizeClass
    : LARGE;
});

/** The smallest class that holds `sizeBytes` and whose size is a multiple of the alignment. */
export function classOf(sizeBytes: number, alignBytes: number): number {
  if (sizeBytes > MAX_CLASS_BYTES) return LARGE;
  let sizeClass = CLASS_BY_STEPS[(sizeBytes + STEP_BYTES - 1) >> STEP_SHIFT];
  while (sizeClass < LARGE && (CLASS_BYTES[sizeClass] & (alignBytes - 1)) !== 0) sizeClass++;
  return sizeClass;
}

/** The strictest alignment that `classOf` may promise for a class. */
export function classAlignBytes(sizeClass: number): number {
  return CLASS_BYTES[sizeClass] & -CLASS_BYTES[sizeClass];
}
