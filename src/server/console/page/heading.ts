import { h, type ComponentChild } from './preact.js';
import { isStale, type State } from './state.js';

/** A card's heading, with a mark while the server's figures are out of date. */
export function heading(title: string, state: State): ComponentChild {
  return h(
    'div',
    { class: 'heading' },
    h('h2', null, title),
    isStale(state) && h('span', { class: 'pill warning' }, 'Stale'),
  );
}
