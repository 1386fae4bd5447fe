import { call } from './api.js';
import { byId, make, say } from './dom.js';
import { bytes } from './format.js';
import { type HeapMap, SHADES, shapesOf } from './heap-shapes.js';

function pathOf(shape: string, shade: number): Element {
  const path = document.createElementNS('http://www.w3.org/2000/svg', 'path');
  path.setAttribute('d', shape);
  path.setAttribute('fill', SHADES[shade].fill);
  return path;
}

byId('heap-key').append(
  ...SHADES.map(({ label, fill }) => {
    const swatch = make('i', '');
    swatch.style.background = fill;
    return make('span', '', swatch, label);
  }),
);

export async function showHeap(): Promise<void> {
  const map = await call<HeapMap>('v1/stats/heap');
  const { viewBox, paths } = shapesOf(map);
  byId('heap').setAttribute('viewBox', viewBox);
  byId('heap').replaceChildren(...paths.map(pathOf));
  const note = `A square is ${bytes(map.cellBytes)}. The largest free run among them is ${bytes(map.largestFreeRunBytes)}.`;
  say(byId('heap-note'), note);
}
