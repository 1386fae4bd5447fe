/* A table behind calls that take and give plain values. It needs no test runner, so threads use it. */
import { encodeValues } from '#dist/src/client/interner/framing.js';
import { readBody, STRING_FIELDS } from '#dist/src/jobs/formats.js';
import { findAll, forIdRuns, readIds, search } from '#dist/src/table/reading.js';
import { intern, noProgress } from '#dist/src/table/staging.js';
import { NO_QUOTA } from '#dist/src/wire/wire.js';
import { SECRET_BYTES } from '#dist/src/table/wasm/contract.js';
import { range, seeded } from './random.js';

export const seededSecret = (random = seeded()) =>
  Uint8Array.from(range(SECRET_BYTES), () => random.below(256));

export const asId = (word) => (word === -1 ? null : word >>> 0);

export const bytesOf = (key) => (key === null ? null : Buffer.from(key, 'latin1'));

export function loadKeys(kernel, keys) {
  readBody(kernel, { format: 'frames', body: encodeValues(keys.map(bytesOf)) }, STRING_FIELDS);
}

export function keysIn(kernel, first = 0, end = kernel.keyCount) {
  const { call, keys } = kernel;
  return range(end - first, first).map((index) => {
    const length = call.keyLength(keys.pointer, index);
    if (length === -1) return null;
    return kernel.bytes(call.keyStart(keys.pointer, index), length).toString('latin1');
  });
}

export function plainTable(thread, table = thread.newTable(undefined, seededSecret())) {
  const { kernel } = table;
  const request =
    (work) =>
    (...args) => {
      try {
        return work(...args);
      } finally {
        thread.home.endRequest();
      }
    };
  const ids = () =>
    range(kernel.keyCount).map((at) => asId(kernel.call.keyId(kernel.keys.pointer, at)));
  const setIds = (list) => kernel.ids.set(new Uint8Array(Uint32Array.from(list).buffer));
  const stage = request((keys, quota = NO_QUOTA, onQuota = 'error') => {
    loadKeys(kernel, keys);
    intern(table, { quota, onQuota, from: 0, isStep: false }, noProgress());
    return ids();
  });
  return {
    table,
    stage,
    intern(...call) {
      try {
        return stage(...call);
      } finally {
        table.withLock(() => table.markDurable(table.count));
      }
    },
    lookup: request((keys) => {
      loadKeys(kernel, keys);
      findAll(table, table.durable);
      return ids();
    }),
    resolve: request((list) => {
      const found = [];
      setIds(list);
      readIds(table, table.durable, (first, end) => found.push(keysIn(kernel, first, end)));
      return found.flat();
    }),
    retire: request((list) => {
      setIds(list);
      forIdRuns(table, () => table.withLock(() => table.retire(0, kernel.keyCount)));
    }),
    search: request((prefix, limit, afterId) => {
      const leavesBoundOut = afterId !== undefined;
      const bound = leavesBoundOut ? table.stringOf(afterId).bytes : bytesOf(prefix);
      return search(
        table,
        { bound, prefixBytes: prefix.length, leavesBoundOut, limit },
        table.durable,
      );
    }),
  };
}
