import { SlabAllocator } from '#dist/src/allocators/slab.js';
import { NO_QUOTA } from '#dist/src/codec/wire.js';
import { ID } from '#dist/src/codec/packed.js';
import { Mutex } from '#dist/src/memory/mutex.js';
import { Tally } from '#dist/src/memory/tally.js';
import { Epochs } from '#dist/src/table/epochs.js';
import { intern } from '#dist/src/table/staging.js';
import { Table } from '#dist/src/table/table.js';
import { idsIn, keyList, textAt } from './keys.js';

/** A table behind calls that take and give plain values. `reader` is a second thread's epochs. */
export function plainTable({ heap, carver, make, pages, allocator }, idLimit) {
  const clock = carver.take(Epochs.stateWords(2));
  const context = {
    heap,
    allocator,
    epochs: new Epochs(heap, clock, 2, 0),
    seed: [12345, 67890],
    ledger: make(Tally),
    lockCounters: carver.take(Mutex.COUNTER_WORDS),
  };
  const scratch = make(SlabAllocator, pages);
  const table = Table.init(context, idLimit);

  function withKeys(keys, use) {
    const list = keyList(heap, scratch, keys);
    try {
      return use(list);
    } finally {
      list.deinit();
    }
  }
  const stage = (keys, quota = NO_QUOTA, onQuota = 'error') =>
    withKeys(keys, (list) => {
      intern(table, list, { quota, onQuota }, scratch, { created: 0, misses: 0, needsDurable: 0 });
      return idsIn(list);
    });
  const commit = () => table.markDurable(table.staged);

  return {
    table,
    context,
    reader: new Epochs(heap, clock, 2, 1),
    stage,
    commit,
    intern(...call) {
      try {
        return stage(...call);
      } finally {
        commit();
      }
    },
    lookup: (keys) =>
      withKeys(keys, (list) => {
        table.find(list.first, list.end, table.durable);
        return idsIn(list);
      }),
    resolve: (id) => textAt(heap, table.recordOf(id)),
    search: (prefix, limit, afterId) =>
      withKeys([prefix], (list) => {
        const after = afterId === undefined ? 0 : table.recordOf(afterId);
        const found = table.search({ prefix: list.first, after, limit }, table.durable);
        return found.map((record) => heap.words[record + ID]);
      }),
  };
}
