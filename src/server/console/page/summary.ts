/* The tiles and the list of namespaces. */
import type { NamespaceStats, Stats } from './api.js';
import { byId, make } from './dom.js';
import { bytes, short, uptime, whole } from './format.js';
import { allocatorName, total } from './panels.js';

const NEARLY_FULL = 0.9;

function tile(label: string, value: string, detail: string, isBad = false): HTMLElement {
  return make(
    'div',
    'card',
    make('dt', '', label),
    make('dd', isBad ? 'bad' : '', value),
    make('dd', 'detail', detail),
  );
}

function quotaCell({
  strings,
  deleted,
  bytes: used,
  maxStrings,
  maxBytes,
}: NamespaceStats): HTMLElement {
  if (maxStrings === null && maxBytes === null) return make('td', 'note', 'no quota');
  const shareOf = (held: number, most: number | null): number =>
    most === null ? 0 : most === 0 ? 1 : held / most;
  const value = Math.max(shareOf(strings - deleted, maxStrings), shareOf(used, maxBytes));
  const meter = Object.assign(make('meter', ''), { value, high: NEARLY_FULL, optimum: 0 });
  return make('td', '', meter, `${Math.floor(value * 100)}%`);
}

function namespaceRow(namespace: NamespaceStats): HTMLElement {
  const { name, halted } = namespace;
  const cell = (held: number, most: number | null, format: typeof whole): HTMLElement =>
    make('td', '', most === null ? format(held) : `${format(held)} of ${format(most)}`);
  return make(
    'tr',
    '',
    make('td', halted ? 'bad' : '', halted ? `${name} (halted)` : name),
    cell(namespace.strings - namespace.deleted, namespace.maxStrings, whole),
    cell(namespace.bytes, namespace.maxBytes, bytes),
    quotaCell(namespace),
    cell(namespace.deleted, null, whole),
    cell(namespace.reclaimableBytes, null, bytes),
  );
}

export function showSummary(stats: Stats): void {
  const { heap, namespaces } = stats;
  const leakedBytes = total(stats.allocators, (each) => each.leakedBytes);
  const strings = total(namespaces, (each) => each.strings - each.deleted);
  const counted = (count: number, noun: string): string =>
    `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;
  byId('tiles').replaceChildren(
    tile(
      'Strings',
      strings < 1e8 ? whole(strings) : short(strings),
      `in ${counted(namespaces.length, 'namespace')}`,
    ),
    tile(
      'Heap used',
      bytes(heap.usedBytes),
      `of ${bytes(heap.limitBytes)}`,
      heap.usedBytes > NEARLY_FULL * heap.tableLimitBytes,
    ),
    tile('Reclaimable', bytes(total(namespaces, (each) => each.reclaimableBytes)), 'by compacting'),
    tile('Resident', bytes(stats.residentBytes), `up for ${uptime(stats.uptimeSeconds)}`),
    tile(
      'Leaked',
      bytes(leakedBytes),
      `in ${counted(
        total(stats.allocators, (each) => each.leakedAllocations),
        'block',
      )}`,
      leakedBytes !== 0,
    ),
    tile(
      'Allocator',
      allocatorName(stats, 'table'),
      `${allocatorName(stats, 'scratch')}, ${counted(stats.queue.workers, 'worker')}`,
    ),
  );
  byId('namespaces').replaceChildren(...namespaces.map(namespaceRow));
}
