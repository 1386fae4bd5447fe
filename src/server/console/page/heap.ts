import { bytes } from './format.js';
import { heading } from './heading.js';
import { type HeapMap, SHADES, shapesOf } from './heap-shapes.js';
import { h, type ComponentChild } from './preact.js';
import type { State } from './state.js';

export function heapCard(map: HeapMap, state: State): ComponentChild {
  const { viewBox, paths } = shapesOf(map, state.width);
  const label = "The heap's pages, by owner and by how full they are";
  const key = SHADES.map(({ label, fill }) =>
    h('span', null, h('i', { style: { background: fill } }), label),
  );
  const note = `A square is ${bytes(map.cellBytes)}. The largest free run among them is ${bytes(map.largestFreeRunBytes)}.`;
  return h(
    'section',
    { class: 'card' },
    heading('Heap', state),
    h(
      'svg',
      { id: 'heap', viewBox, role: 'img', 'aria-label': label },
      paths.map((d, shade) => h('path', { d, fill: SHADES[shade].fill })),
    ),
    h('p', { id: 'heap-key', class: 'note' }, key, h('span', null, note)),
  );
}
