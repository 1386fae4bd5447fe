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
const COLUMNS = 128;
const PITCH = 10;

function shadeOf(map: HeapMap, cell: number): number {
  const [table, scratch] = [map.tableReserved[cell], map.scratchReserved[cell]];
  if (table <= 0 && scratch <= 0) return FREE;
  if (scratch > table) return SCRATCH;
  return LEAST_SHARES.findIndex(
    (share) => Math.max(0, map.tableLive[cell]) >= share * (map.cellBytes - scratch),
  );
}

/** Addresses run left to right, then down. There is a path for each shade. */
export function shapesOf(map: HeapMap): { viewBox: string; paths: string[] } {
  const count = map.tableLive.length;
  const paths = SHADES.map(() => '');
  for (let cell = 0; cell < count; cell++) {
    const [x, y] = [cell % COLUMNS, Math.floor(cell / COLUMNS)];
    paths[shadeOf(map, cell)] += `M${x * PITCH} ${y * PITCH}h9v9h-9z`;
  }
  return { viewBox: `0 0 ${COLUMNS * PITCH} ${Math.ceil(count / COLUMNS) * PITCH}`, paths };
}
