/*
 * One run: a few rounds in which callers work on the nodes while things go wrong, and then an audit.
 * All of it follows from the seed.
 */
import assert from 'node:assert';
import { restoreLog } from '#dist/src/log/backup.js';
import { audit, checkSettled } from './audit.js';
import { readStore, soundSystem } from './files.js';
import { offlineMishap } from './mishaps.js';
import { NEVER_EXCUSED, Node } from './node.js';
import { configure, OPERATIONS, STORE_OPERATIONS } from './operations.js';
import { World } from './world.js';

const ROUNDS = 3;

function drawOperation({ random, profile }) {
  let left = random.fraction() * profile.weights.reduce((sum, [, weight]) => sum + weight, 0);
  return profile.weights.find(([, weight]) => (left -= weight) < 0)[0];
}

async function caller(world, calls) {
  const { random, scheduler } = world;
  for (let made = 0; made < calls; made++) {
    const nodes = world.nodes.filter(({ isUp }) => isUp);
    if (nodes.length === 0) return;
    const [node, model] = [random.pick(nodes), random.pick([...world.models.values()])];
    const drawn = drawOperation(world);
    const name =
      STORE_OPERATIONS.includes(drawn) || node.handles.has(model.name) ? drawn : 'namespace';
    await world.call(node, model, name, OPERATIONS[name][1]);
    const pauseMs = random.pick([0, 0, 0, 1, 1, 1, 20, world.profile.expires ? 1200 : 150]);
    if (pauseMs > 0) await scheduler.sleep(random.fraction() * pauseMs);
  }
}

/** Opens the nodes that are down. An open may fail only for an injected fault. */
async function openNodes(world) {
  for (const [at, directory] of world.directories.entries()) {
    if (world.nodes[at]?.isUp) continue;
    const node = (world.nodes[at] = new Node(world, directory));
    world.trace(`${directory} opens`);
    await Promise.race([node.open(), node.process.died]).catch((error) => {
      world.trace(`${directory} failed to open: ${error.message}`);
      const mayNotFit = world.profile.isTight && world.isShared && error.code === 'OUT_OF_MEMORY';
      if (!(node.process.hasFault || mayNotFit) || NEVER_EXCUSED.test(error.message)) throw error;
      node.end();
    });
    world.scheduler.noteProgress();
  }
}

/** Makes calls on the store itself at once, while a lazy one has yet to find out which namespaces it has. */
async function callTogether(world, wanted) {
  const { random } = world;
  const node = world.nodes.find(({ isUp }) => isUp);
  const names = node ? random.shuffle(wanted) : [];
  await Promise.all(
    names.map((name) =>
      world.call(node, random.pick([...world.models.values()]), name, OPERATIONS[name][1]),
    ),
  );
}

/** Deletes a little and compacts, and repeats one other call until that ends, so that it meets each step. */
async function crowdCompaction(world) {
  const { random, profile } = world;
  const [model] = world.models.values();
  const node = world.nodes.find(({ isUp }) => isUp);
  const call = (name) => world.call(node, model, name, OPERATIONS[name][1]);
  const name = random.pick(['skip', 'skip', 'delete', 'intern', 'setQuota']);
  for (const first of [...Array(profile.isTight ? 12 : 1).fill('intern'), 'delete'])
    if (node?.isUp) await call(first);
  let isDone = !node?.isUp;
  const compacting = isDone || call('compact').then(() => (isDone = true));
  for (let calls = 0; calls < 20 && !isDone && node.isUp; calls++) await call(name);
  await compacting;
}

async function startExpiry(world) {
  const [model] = world.models.values();
  const node = world.nodes.find(({ isUp }) => isUp);
  const change = { expireAfterSeconds: 1 };
  if (node && !model.mayExpire)
    await world.call(node, model, 'configure', (context) =>
      configure(context, change, () => context.handle.configure(change)),
    );
}

function crash(world) {
  const { random, machine } = world;
  const isPowerLoss = random.below(2) === 0;
  world.countFault(isPowerLoss ? 'power loss' : 'kill');
  for (const node of isPowerLoss ? world.nodes : [random.pick(world.nodes)]) node?.end();
  if (isPowerLoss) world.countFault('unsynced write', machine.losePower(random));
}

function fillDisk(world) {
  world.countFault('full disk');
  world.machine.make(world.random.pick(world.directories)).freeBytes = world.random.below(300);
  world.isDiskFull = true;
  for (const node of world.nodes) if (node) node.process.hasFault = true;
}

function jumpClock(world) {
  world.countFault('clock jump');
  world.machine.wallOffsetMs += world.random.pick([-1e9, -500, 500, 1e9]);
}

/** Makes the machine sound again. */
function mend(world) {
  world.faultRate = 0;
  world.isDiskFull = false;
  for (const disk of world.machine.directories.values()) disk.freeBytes = Infinity;
}

async function closeNodes(world, nodes) {
  const [model] = world.models.values();
  for (const node of nodes)
    if (node.isUp) await world.call(node, model, 'close', () => node.close());
}

async function round(world) {
  const { random, scheduler } = world;
  world.faultRate = random.pick([0, 0.02, 0.05, 0.1, 0.2]);
  const mishaps = [crash, crash, fillDisk, jumpClock].filter(() => random.below(3) === 0);
  const cancels = mishaps.map((mishap) =>
    scheduler.after(random.fraction() * random.pick([10, 100, 300]), undefined, () =>
      mishap(world),
    ),
  );
  await openNodes(world);
  if (random.below(3) === 0)
    await callTogether(world, [
      'namespaces',
      'backup',
      random.pick(['namespace', 'namespace', 'drop']),
    ]);
  if (world.profile.expires) await startExpiry(world);
  await Promise.all(
    Array.from({ length: 1 + random.below(6) }, () => caller(world, 4 + random.below(10))),
  );
  if (random.below(world.profile.isTight ? 2 : 8) === 0) await crowdCompaction(world);
  // An operator restarts a store that has stopped for good, and now and then one that has not.
  await closeNodes(
    world,
    world.nodes.filter(({ process }) => process.hasFault || random.below(3) === 0),
  );
  for (const cancel of cancels) cancel();
  mend(world);
  if (random.below(8) === 0) await checkAll(world);
  else if (world.nodes.every(({ process }) => process.isDead) && random.below(3) === 0)
    await offlineMishap(world);
}

async function checkAll(world) {
  await openNodes(world);
  // With no faults, a drop here is sure to get as far as the files of a namespace that is not loaded.
  if (world.random.below(5) === 0) await callTogether(world, ['drop']);
  await audit(world);
}

async function checkRestores(world) {
  for (const backup of world.backups.slice(-2)) {
    const directory = `${backup}-restored`;
    await restoreLog(backup, { kind: 'file', directory }, 0, soundSystem(world));
    assert.deepEqual(await readStore(world, directory), await readStore(world, backup));
  }
}

async function main(world) {
  for (let done = 0; done < ROUNDS; done++) await round(world);
  await checkSettled(world);
  await closeNodes(world, world.nodes);
  await checkAll(world);
  await closeNodes(world, world.nodes);
  await checkRestores(world);
}

/** Returns the counts of the faults that were injected, by kind. `print` is given each step. */
export async function simulate(seed, print) {
  const world = new World(seed, print);
  const fail = (error) => world.scheduler.fail(error);
  process.on('unhandledRejection', fail);
  try {
    await world.scheduler.run(main(world), () => [...world.running].join(', '));
    return world.faults;
  } finally {
    process.off('unhandledRejection', fail);
    for (const node of world.nodes) node.process.kill();
  }
}
