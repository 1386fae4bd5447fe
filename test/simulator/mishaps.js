/* What happens to a data directory while no store has it open. */
import assert from 'node:assert';
import { restoreLog } from '#dist/src/log/backup.js';
import { repairDirectory } from '#dist/src/log/file/repair.js';
import { readStore, soundSystem } from './files.js';

/** More than any run can give. */
const SKIP = 50_000_000;

/** Starts the models again from what the directory holds. An id that is lost must never be given again. */
async function adopt(world, directory, isLost) {
  const copies = await readStore(world, directory);
  for (const [name, old] of world.models) {
    const copy = copies.get(name);
    const model = Object.assign(world.newModel(name), { drawn: old.drawn, follower: old.follower });
    model.follower.hasSeenRestore = true;
    world.models.set(name, model);
    if (!copy) continue;
    const call = { start: world.now(), end: world.now(), settled: world.now() };
    model.reset(true, copy.settings);
    model.askIntern(old.interns.keys(), call);
    model.skips.push({ ...call, count: copy.count });
    const history = model.history(copy.epoch);
    for (const [id, string] of copy.strings) model.sawLive(history, id, string, call.start, false);
    for (const [id, { string }] of old.histories.get(copy.epoch)?.shown ?? []) {
      assert(id < copy.count, `Id ${id} of ${name} could be given again.`);
      assert(
        copy.strings.has(id) || isLost(name, id, old, copy),
        `Id ${id} of ${name} is lost unnoticed.`,
      );
      model.sawLive(history, id, string, call.start, false);
      if (!copy.strings.has(id)) history.retire(id, call.start);
    }
  }
}

async function restore(world) {
  const backup = world.backups.splice(0).at(-1);
  if (!backup) return;
  world.countFault('restore');
  const directory = `/restored-${world.now()}`;
  await restoreLog(backup, { kind: 'file', directory }, SKIP, soundSystem(world));
  // A checkpoint of the lost store is in the new directory, as after a careless copy.
  for (const [name, inode] of world.machine.at(world.directories[0]).names)
    if (name.endsWith('.checkpoint') && world.random.below(2) === 0)
      world.machine.at(directory).names.set(name, inode);
  world.directories[0] = directory;
  await adopt(world, directory, () => true);
}

async function repair(world) {
  const [directory] = world.directories;
  const { random } = world;
  const logs = [...world.machine.make(directory).names].filter(([name]) => name.endsWith('.ilog'));
  if (logs.length === 0) return;
  world.countFault('damaged log');
  // The models will start from what the files hold, so a write that failed must not be lost later.
  world.machine.at(directory).flush();
  const [, inode] = random.pick(logs);
  const content = Buffer.from(inode.content);
  content[random.below(content.length)] ^= 1 << random.below(8);
  Object.assign(inode, { content, synced: content, unsynced: [] });
  const repairs = await repairDirectory(directory, SKIP, soundSystem(world));
  world.backups.length = 0;
  await adopt(world, directory, (name, id, old, copy) => {
    const {
      ids = [],
      duplicates = [],
      isEndUnknown,
      count,
    } = repairs.find((each) => each.name === name) ?? {};
    const shown = old.histories.get(copy.epoch).shown.get(id);
    const isNamed =
      ids.some(([first, end]) => id >= first && id < end) ||
      duplicates.includes(id) ||
      (isEndUnknown && id >= count);
    return (
      isNamed || old.histories.get(copy.epoch).retiredAt.has(id) || old.mayBeRetired(id, shown)
    );
  });
}

/** Gives one namespace's checkpoint the content of another's, or of its own with a bit flipped. */
function spoilCheckpoint(world) {
  const { random } = world;
  const { names } = world.machine.make(random.pick(world.directories));
  const checkpoints = [...names.keys()].filter((name) => name.endsWith('.checkpoint'));
  if (checkpoints.length === 0) return;
  const [first, second] = [random.pick(checkpoints), random.pick(checkpoints)];
  world.countFault(first === second ? 'damaged checkpoint' : 'swapped checkpoint');
  const inode = names.get(first);
  if (first !== second) {
    names.set(first, names.get(second)).set(second, inode);
    // Until each is loaded, a namespace's strings are in a file that it can't know of.
    world.hasSwappedCheckpoints = true;
    return;
  }
  const content = Buffer.from(inode.content);
  const signatureBytes = 'internd checkpoint\n'.length;
  content[signatureBytes + random.below(content.length - signatureBytes)] ^= 1;
  Object.assign(inode, { content, synced: content, unsynced: [] });
}

export function offlineMishap(world) {
  const mishaps = world.isShared
    ? [spoilCheckpoint]
    : [spoilCheckpoint, spoilCheckpoint, restore, repair];
  return world.random.pick(mishaps)(world);
}
