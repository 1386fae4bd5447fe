/* Checks of what a run has left in its files. */
import assert from 'node:assert';
import { idsOf, stringsOf } from '#dist/src/log/chunk.js';
import { readDirectory } from '#dist/src/log/file/snapshots.js';
import { Process } from './machine.js';

const TOKEN = /<[a-z]+-\d+>/g;

/** A command on a machine that has no faults. */
export const soundSystem = (world) => new Process(world, { isFaulty: false }).system;

/** Each namespace of a directory, read without a store. */
export async function readStore(world, directory) {
  const copies = new Map();
  for await (const { name, epoch, settings, entries } of readDirectory(
    directory,
    soundSystem(world),
  )) {
    const copy = { epoch, settings, strings: new Map(), count: 0 };
    for await (const entry of entries) {
      if ('ids' in entry) for (const id of idsOf(entry)) copy.strings.delete(id);
      if (!('payload' in entry)) continue;
      for (const { id, bytes } of stringsOf(entry))
        copy.strings.set(id, Buffer.from(bytes).toString());
      copy.count += entry.count;
    }
    copies.set(name, copy);
  }
  return copies;
}

function stringsIn(world, buffers) {
  const tokens = buffers.flatMap(
    (bytes) =>
      Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1').match(TOKEN) ??
      [],
  );
  return [...new Set(tokens)].flatMap((token) => world.strings.get(token) ?? []);
}

/** The strings that can be found in the node's files, and in the shared log. */
function storedStrings(world, directory) {
  const rows = [...(world.database?.namespaces.values() ?? [])].flatMap(({ entries }) => entries);
  const files = Object.values(world.machine.directories.get(directory)?.files ?? {});
  return stringsIn(world, [...files, ...rows.flatMap(({ payload }) => payload ?? [])]);
}

export function checkErased(world, { directory }, model, isErased) {
  if (world.hasSwappedCheckpoints) return;
  const left = storedStrings(world, directory).find(
    (string) => model.interns.has(string) && isErased(string),
  );
  assert(!left, `${directory} still holds the erased string ${left?.slice(0, 16)}.`);
}

/** A backup must have every namespace as it was at some moment, and no string that was deleted before. */
export async function checkBackup(world, directory, from) {
  const copies = await readStore(world, directory);
  world.checkNames([...copies.keys()], from);
  for (const [name, copy] of copies) {
    const model = world.models.get(name);
    model.checkSettings(copy.settings, from);
    model.checkCopy(model.checkEpoch(copy.epoch, from), copy, from, true);
  }
  for (const string of stringsIn(world, Object.values(world.machine.at(directory).files))) {
    const model = world.modelOf(string);
    assert(
      !model.isGoneBy(string, from, model.deletes),
      `The backup holds the deleted ${string.slice(0, 16)}.`,
    );
  }
}
