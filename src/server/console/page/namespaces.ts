/* The table of namespaces, with its filter and its order. */
import type { NamespaceStats, Stats } from './api.js';
import { bytes, percentOf, period, whole } from './format.js';
import { heading } from './heading.js';
import { PLAIN_TEXT } from './inputs.js';
import { h, type ComponentChild } from './preact.js';
import { type State, update } from './state.js';

const NEARLY_FULL_PERCENT = 90;

interface Column {
  readonly title: string;
  readonly help: string;
  /** What the column is ordered by. The names have none, and null is a limit that is not set. */
  readonly value?: (namespace: NamespaceStats) => number | null;
  readonly cell: (namespace: NamespaceStats) => ComponentChild;
}

/** Puts `tenant-2` before `tenant-10`. */
const COLLATOR = new Intl.Collator('en', { numeric: true });

export function byName(left: NamespaceStats, right: NamespaceStats): number {
  return COLLATOR.compare(left.name, right.name);
}

function heldStrings({ strings, deleted }: NamespaceStats): number {
  return strings - deleted;
}

/** Of the two quotas, the one that is nearer to full. */
function quotaPercent(namespace: NamespaceStats): number | null {
  const { maxStrings, maxBytes } = namespace;
  if (maxStrings === null && maxBytes === null) return null;
  return Math.max(
    maxStrings === null ? 0 : percentOf(heldStrings(namespace), maxStrings),
    maxBytes === null ? 0 : percentOf(namespace.bytes, maxBytes),
  );
}

function meter(percent: number): ComponentChild {
  const className = percent >= NEARLY_FULL_PERCENT ? 'meter bad' : 'meter';
  const bar = h('i', { style: { width: `${Math.min(100, percent)}%` } });
  return [`${whole(percent)}%`, h('span', { class: className }, bar)];
}

/** A column of numbers. Where `quota` gives one, a number is shown as a part of it. */
function figures(
  title: string,
  help: string,
  value: (namespace: NamespaceStats) => number | null,
  format: (value: number) => ComponentChild,
  quota?: 'maxStrings' | 'maxBytes',
): Column {
  const cell: Column['cell'] = (namespace) => {
    const [own, most] = [value(namespace), quota ? namespace[quota] : null];
    if (own === null) return h('span', { class: 'muted' }, 'none');
    return [format(own), most !== null && h('small', null, ' of ', format(most))];
  };
  return { title, help, value, cell };
}

// prettier-ignore
const COLUMNS: readonly Column[] = [
  { title: 'Name', help: 'The namespace', cell: ({ name, halted }) => [name, halted && h('span', { class: 'bad' }, ' (halted)')] },
  figures('Strings', 'The strings held, and their quota', heldStrings, whole, 'maxStrings'),
  figures('Bytes', 'The length of the strings held, and its quota', (each) => each.bytes, bytes, 'maxBytes'),
  figures('Quota', 'How much of the nearer quota is used', quotaPercent, meter),
  figures('Expiry', 'How long a string is kept after it was last interned', (each) => each.expireAfterSeconds ?? null, period),
  figures('Rate limit', 'The most new strings that each node takes in a minute', (each) => each.maxNewPerMinute ?? null, (most) => `${whole(most)}/min`),
  figures('Deleted', 'The ids that are retired', (each) => each.deleted, whole),
  figures('Reclaimable', 'The memory that a compaction would free', (each) => each.reclaimableBytes, bytes),
];

function rowsOf({ namespaces }: Stats, { filter, order }: State): NamespaceStats[] {
  const wanted = filter.trim().toLowerCase();
  const value = COLUMNS.find(({ title }) => title === order.column)?.value;
  const sign = order.isDescending ? -1 : 1;
  const compare = (left: NamespaceStats, right: NamespaceStats): number => {
    if (!value) return sign * byName(left, right);
    const [one, other] = [value(left), value(right)];
    // A limit that is not set comes last, in either direction.
    const difference =
      one === null || other === null
        ? Number(one === null) - Number(other === null)
        : sign * (one - other);
    return difference || byName(left, right);
  };
  return namespaces.filter(({ name }) => name.toLowerCase().includes(wanted)).sort(compare);
}

/** A first click puts the largest numbers first, or the names from A to Z. A second reverses that. */
function headerCell({ title, help, value }: Column, { order }: State): ComponentChild {
  const isCurrent = order.column === title;
  const isDescending = isCurrent ? !order.isDescending : value !== undefined;
  const direction = order.isDescending ? 'descending' : 'ascending';
  const onClick = (): void => update({ order: { column: title, isDescending } });
  return h(
    'th',
    { scope: 'col', 'aria-sort': isCurrent ? direction : undefined },
    h('button', { title: help, onClick }, title),
  );
}

function row(namespace: NamespaceStats): ComponentChild {
  const cells = COLUMNS.map(({ cell }) => h('td', null, cell(namespace)));
  return h('tr', { key: namespace.name }, cells);
}

function emptyMessage({ loading, namespaces, token }: Stats): string {
  if (loading) return 'The server is loading them.';
  if (namespaces.length > 0) return 'No name contains that.';
  return token ? 'There are none that this token may use.' : 'There are none.';
}

export function namespacesCard(stats: Stats, state: State): ComponentChild {
  const rows = rowsOf(stats, state);
  const filter = h('input', {
    ...PLAIN_TEXT,
    id: 'filter',
    type: 'search',
    placeholder: 'Filter by name',
    'aria-label': 'Filter by name',
    value: state.filter,
    onInput: ({ target }: Event) => update({ filter: (target as HTMLInputElement).value }),
  });
  const headers = COLUMNS.map((column) => headerCell(column, state));
  return h(
    'section',
    { id: 'namespaces-card', class: 'card' },
    h('div', { class: 'toolbar' }, heading('Namespaces', state), filter),
    h(
      'div',
      { class: 'scroll', tabIndex: 0, role: 'region', 'aria-label': 'Namespaces' },
      h(
        'table',
        null,
        h('thead', null, h('tr', null, headers)),
        h('tbody', { id: 'namespaces' }, rows.map(row)),
      ),
    ),
    rows.length === 0 && h('p', { class: 'note' }, emptyMessage(stats)),
  );
}
