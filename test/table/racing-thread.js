import { parentPort, workerData } from 'node:worker_threads';
import { SharedMemory } from '#dist/src/table/heaps/shared-memory.js';
import { sealNextPage } from '#dist/src/table/sealing.js';
import { Table } from '#dist/src/table/table.js';
import { seeded } from '../helpers/random.js';
import { plainTable } from '../helpers/table.js';

const { handle, address, keys } = workerData;
const memory = new SharedMemory(handle);
const thread = memory.claimThread();
const { table, intern, lookup, resolve, search } = plainTable(thread, new Table(thread, address));
const random = seeded(workerData.thread);
const order = random.shuffle([...keys]);
const seen = new Map();
let wrong = 0;
let sealed = 0;
for (let at = 0; at < order.length;) {
  const batch = order.slice(at, (at += 1 + random.below(400)));
  const before = lookup(batch);
  const ids = thread.runTask(() => intern(batch));
  if (thread.runTask(() => sealNextPage(table))) sealed++;
  const strings = resolve(ids);
  batch.forEach((key, index) => {
    if ((before[index] ?? ids[index]) !== ids[index] || strings[index] !== key) wrong++;
    seen.set(key, ids[index]);
  });
  if (search(batch[0], 1)[0] !== ids[0]) wrong++;
}
memory.close();
parentPort.postMessage({ wrong, sealed, ids: keys.map((key) => seen.get(key)) });
