/* The row of headline figures. */
import type { Role, Stats } from './api.js';
import { bytes, counted, short, uptime, whole } from './format.js';
import { total } from './panels.js';
import { h, type ComponentChild } from './preact.js';

/** The share of the tables' memory past which the heap's tile turns red. */
const NEARLY_FULL = 0.9;

/** A count from here on is too wide for its tile. */
const LEAST_SHORTENED = 1e8;

function tile(label: string, value: string, detail: string, isBad = false): ComponentChild {
  return h(
    'div',
    { class: 'card' },
    h('dt', null, label),
    h('dd', { class: isBad ? 'bad' : '' }, value),
    h('dd', { class: 'detail' }, detail),
  );
}

export function tiles(stats: Stats): ComponentChild {
  const { heap, namespaces, allocators, loading } = stats;
  const strings = total(namespaces, (each) => each.strings - each.deleted);
  const reclaimableBytes = total(namespaces, (each) => each.reclaimableBytes);
  const leakedBytes = total(allocators, (each) => each.leakedBytes);
  const leakedBlocks = total(allocators, (each) => each.leakedAllocations);
  const isNearlyFull = heap.usedBytes > NEARLY_FULL * heap.tableLimitBytes;
  const nameOf = (role: Role): string =>
    allocators.findLast((each) => each.role === role)?.allocator ?? '';
  const held = strings < LEAST_SHORTENED ? whole(strings) : short(strings);
  return h(
    'dl',
    { id: 'tiles' },
    loading
      ? tile('Strings', '–', 'still loading')
      : tile('Strings', held, `in ${counted(namespaces.length, 'namespace')}`),
    tile('Heap used', bytes(heap.usedBytes), `of ${bytes(heap.limitBytes)}`, isNearlyFull),
    tile('Reclaimable', loading ? '–' : bytes(reclaimableBytes), 'by compacting'),
    tile('Resident', bytes(stats.residentBytes), `up for ${uptime(stats.uptimeSeconds)}`),
    tile('Leaked', bytes(leakedBytes), `in ${counted(leakedBlocks, 'block')}`, leakedBytes !== 0),
    tile(
      'Allocator',
      nameOf('table'),
      `${nameOf('scratch')}, ${counted(stats.queue.workers, 'worker')}`,
    ),
  );
}
