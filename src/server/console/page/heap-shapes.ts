/* A map of the heap as SVG paths, for the console and for the load tool's report. */

export interface HeapMap {
  cellBytes: number;
  largestFreeRunBytes: number;
  tableReserved: number[];
  tableLive: number[];
  scratchReserved: number[];
}

export interface Shade {
  readonly label: string;
  readonly fill: string;
}

/** A cell goes to whoever has most of it. A table's is shaded by how much of it is in live blocks. */
export const SHADES: readonly Shade[] = [
  { label: 'table, full', fill: '#2563eb' },
  { label: 'under 90%', fill: '#60a5fa' },
  { label: 'under 50%', fill: '#f59e0b' },
  { label: 'under 10%', fill: '#ef4444' },
  { label: 'requests', fill: '#10b981' },
  { label: 'free', fill: '#8885' },
];

const LEAST_SHARES = [0.9, 0.5, 0.1, 0];
const [SCRATCH, FREE] = [4, 5];

/** The distance from one square to the next, in the units of the view box. */
const PITCH = 10;

/** On screen, squares shrink from the largest size to the smallest to keep a map this high. */
const [SMALLEST_PIXELS, LARGEST_PIXELS, HEIGHT_PIXELS] = [8, 20, 120];

function shadeOf(map: HeapMap, cell: number): number {
  const [table, scratch] = [map.tableReserved[cell], map.scratchReserved[cell]];
  if (table <= 0 && scratch <= 0) return FREE;
  if (scratch > table) return SCRATCH;
  return LEAST_SHARES.findIndex(
    (share) => Math.max(0, map.tableLive[cell]) >= share * (map.cellBytes - scratch),
  );
}

/** A map to be shown about `widthPixels` wide, with a path for each shade. Addresses run across, then down. */
export function shapesOf(map: HeapMap, widthPixels: number): { viewBox: string; paths: string[] } {
  const count = map.tableLive.length;
  const fitting = Math.sqrt((widthPixels * HEIGHT_PIXELS) / Math.max(1, count));
  const squarePixels = Math.max(SMALLEST_PIXELS, Math.min(LARGEST_PIXELS, fitting));
  // A multiple of 8, so that the squares do not move each time that the heap grows by one.
  const columns = 8 * Math.max(1, Math.floor(widthPixels / squarePixels / 8));
  const paths = SHADES.map(() => '');
  for (let cell = 0; cell < count; cell++) {
    const [x, y] = [cell % columns, Math.floor(cell / columns)];
    paths[shadeOf(map, cell)] += `M${x * PITCH} ${y * PITCH}h9v9h-9z`;
  }
  const rows = Math.max(1, Math.ceil(count / columns));
  return { viewBox: `0 0 ${columns * PITCH} ${rows * PITCH}`, paths };
}
