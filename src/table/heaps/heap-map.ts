import { setImmediate } from 'node:timers/promises';
import { CELL_BYTES } from '../../allocators/mapped.js';
import type { HeapLayout } from './heap-layout.js';
import type { SharedMemory } from './shared-memory.js';

const MAX_CELLS = 2048;

/** The counters that are added up between two turns of the event loop. */
const STEP_CELLS = 16_384;

const LAYERS = ['tableReserved', 'tableLive', 'scratchReserved'] as const;

type Layer = (typeof LAYERS)[number];

/** The pages that have ever been used, heap after heap. A layer has the bytes in each cell. */
export interface HeapMap extends Record<Layer, number[]> {
  cellBytes: number;
  /** Among those pages. */
  largestFreeRunBytes: number;
}

function cellRange({ setAsideBytes, pages }: HeapLayout): [first: number, end: number] {
  return [
    Math.floor(setAsideBytes / CELL_BYTES) - 1,
    Math.ceil((setAsideBytes + pages.unlocked.touchedBytes) / CELL_BYTES),
  ];
}

/** It reads counters, and takes no lock, so cells may be from slightly different moments. */
export async function heapMap({ heaps }: SharedMemory): Promise<HeapMap> {
  const ranges = heaps.map(cellRange);
  const total = ranges.reduce((sum, [first, end]) => sum + end - first, 0);
  const merged = 2 ** Math.max(0, Math.ceil(Math.log2(total / MAX_CELLS)));
  const blank = (): number[] => new Array<number>(Math.ceil(total / merged)).fill(0);
  const map = {
    cellBytes: merged * CELL_BYTES,
    largestFreeRunBytes: Math.max(...heaps.map(({ pages }) => pages.unlocked.largestRunBytes(0))),
    tableReserved: blank(),
    tableLive: blank(),
    scratchReserved: blank(),
  };
  let place = 0;
  for (const [index, [first, end]] of ranges.entries()) {
    const { heap, layers } = heaps[index];
    for (let cell = first; cell < end; cell++, place++) {
      for (const layer of LAYERS)
        map[layer][Math.floor(place / merged)] += heap.words[layers[layer] + cell];
      if (place % STEP_CELLS === STEP_CELLS - 1) await setImmediate();
    }
  }
  return map;
}
