/* The checks that need a quiet store on a sound machine, where each answer has only one right value. */
import assert from 'node:assert';
import { STRING_OVERHEAD_BYTES } from '#dist/src/table/wasm/contract.js';
import { checkErased } from './files.js';
import { LIFE_MS } from './oracle.js';
import { exportAll, follow, intern, OPERATIONS, remove } from './operations.js';

/** Long enough for every node to hear of every change, and for all upkeep to end. */
const SETTLE_MS = 1_000;

/** Reads a namespace whole through one node. Undefined if it does not fit in that node's memory. */
async function readWhole(world, node, model) {
  const opened = await world.call(node, model, 'namespace', async () =>
    node.handles.set(model.name, await node.store.namespace(model.name)),
  );
  const copy = opened && (await world.call(node, model, 'export', exportAll))?.result;
  assert(copy || world.profile.isTight, `${model.name} can't be read.`);
  return copy;
}

function checkCounts(info, { strings, count }) {
  const live = [...strings.values()];
  assert.equal(new Set(live).size, live.length, 'A string has two ids.');
  const bytes = live.reduce((sum, { length }) => sum + length, 0);
  assert.deepEqual([info.strings, info.deleted, info.bytes], [count, count - live.length, bytes]);
}

/** A store that compacts by itself must have left less garbage than its thresholds allow. */
function checkUpkeep(world, node) {
  const { settings, environment } = node.engine;
  const { minGarbageBytes, garbageShare } = environment.upkeep;
  if (!settings.autoCompact) return;
  for (const { name, strings, deleted, bytes, reclaimableBytes } of node.store.stats().namespaces) {
    // Expiry may have made more garbage a moment ago.
    if (world.models.get(name).mayExpire) continue;
    const liveBytes = bytes + (strings - deleted) * STRING_OVERHEAD_BYTES;
    const allowed = Math.max(minGarbageBytes, liveBytes * garbageShare.usual);
    assert(
      reclaimableBytes < allowed,
      `${name} has ${reclaimableBytes} bytes that were never compacted.`,
    );
  }
}

/** Deletes that are made together share one sync, and each counts its own strings. */
async function checkDeletesTogether(world, node, model) {
  const strings = world.someStrings(model, 1);
  if (!(await world.call(node, model, 'intern', (context) => intern(context, strings)))) return;
  await world.scheduler.sleep(SETTLE_MS);
  const { syncs } = node.process;
  let shared;
  const deleteOne = (string) => async (context) => {
    const count = await remove(context, [string]);
    shared ??= node.process.syncs - syncs;
    return count;
  };
  const outcomes = await Promise.all(
    strings.map((string) => world.call(node, model, 'delete', deleteOne(string))),
  );
  assert.deepEqual(
    outcomes,
    strings.map(() => ({ result: 1 })),
  );
  // The first delete of a file also raises its version.
  assert(
    node.process.syncs - syncs <= Math.min(2, shared),
    `${strings.length} deletes took ${node.process.syncs - syncs} syncs.`,
  );
}

/** Strings that nobody interns are gone within twice the time. Returns what is left. */
async function checkExpiry(world, node, model, { expireAfterSeconds }) {
  await world.scheduler.sleep(2 * LIFE_MS * expireAfterSeconds);
  const copy = await readWhole(world, node, model);
  assert(
    !copy || copy.strings.size === 0,
    `${copy?.strings.size} strings of ${model.name} have not expired.`,
  );
  return copy;
}

async function checkFollower(world, node, model, copy) {
  // The first tries may find that the namespace was dropped or restored, and start again.
  let follower;
  for (let tries = 0; tries < 3 && !follower; tries++)
    follower = (await world.call(node, model, 'changes', follow))?.result;
  assert(follower, 'The follower could not catch up.');
  const expected = [...copy.strings].filter(
    ([id]) => !follower.hasSeenRestore || follower.strings.has(id),
  );
  assert.deepEqual(
    [[...follower.strings], follower.count],
    [expected, copy.count],
    "The follower's copy differs.",
  );
}

/** A delete that comes during a compaction, with nothing after it, must get a compaction of its own. */
async function checkLastDelete(world, node, model) {
  const groups = [world.someStrings(model, 1), world.someStrings(model, 1)];
  const call = (name, operation) => world.call(node, model, name, operation);
  if (!(await call('intern', (context) => intern(context, groups.flat())))) return;
  await call('delete', (context) => remove(context, groups[0]));
  const { contents } = node.engine.loaded.find(({ name }) => name === model.name);
  for (let looks = 0; looks < 60 && !contents.successor; looks++) await world.scheduler.sleep(0.2);
  await call('delete', (context) => remove(context, groups[1]));
  await checkSettled(world);
}

/** Lets the nodes that are up finish their upkeep, and checks that they have. */
export async function checkSettled(world) {
  const nodes = world.nodes.filter(({ isUp }) => isUp);
  if (nodes.length > 0) await world.scheduler.sleep(SETTLE_MS);
  for (const node of nodes) checkUpkeep(world, node);
}

export async function audit(world) {
  const nodes = world.nodes.filter(({ isUp }) => isUp);
  if (nodes.length === 0) return;
  const [first] = nodes;
  await checkSettled(world);

  // This listing is from before the audit loads the namespaces, and the counts must be the same.
  const listing = await world.call(first, world.models.get('default'), 'namespaces', () =>
    first.store.namespaces(),
  );
  if (!listing) return;
  world.checkNames(
    listing.result.map(({ name }) => name),
    world.now(),
  );
  for (const model of world.models.values()) {
    const info = listing.result.find(({ name }) => name === model.name);
    if (info) model.checkSettings(info, world.now());
    model.reset(info !== undefined, info ?? {});
    for (const node of info ? nodes : []) {
      let copy = await readWhole(world, node, model);
      if (copy && !model.mayExpire) checkCounts(info, copy);
      if (copy && info.expireAfterSeconds) copy = await checkExpiry(world, node, model, info);
      if (copy) await checkFollower(world, node, model, copy);
    }
  }
  world.hasSwappedCheckpoints &&= world.profile.isTight;

  for (const node of nodes) {
    await world.call(node, world.models.get('default'), 'stats', OPERATIONS.stats[1]);
    for (const model of world.models.values()) {
      const isErased = (string) =>
        model.isGoneBy(string, Infinity, model.drops) ||
        model.compactions.some(
          ({ start, end }) => end < Infinity && model.isGoneBy(string, start, model.deletes),
        );
      checkErased(world, node, model, isErased);
    }
  }
  if (world.isShared || world.profile.expires) return;
  const check = world.random.pick([checkDeletesTogether, checkLastDelete, undefined]);
  await check?.(world, first, world.models.get('default'));
}
