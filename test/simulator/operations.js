/*
 * Every operation of the library, each with its checks. An operation is given the world, the node,
 * the namespace's handle and model, and its `call`, which it tells the model of before it acts.
 */
import assert from 'node:assert';
import { checkBackup, checkErased } from './files.js';
import { Follower } from './follower.js';

/** The history that an answer belongs to. A session learns its epoch from its first answer. */
function historyOf({ model, session, call, world }, { epoch } = session.target) {
  return world.isShared ? model.history(epoch) : model.checkEpoch(epoch, call.start);
}

function someIds({ world, model, session }) {
  const known = [...(model.histories.get(session.target.epoch)?.shown.keys() ?? [])];
  const pick = () =>
    known.length > 0 && world.random.below(4) > 0
      ? world.random.pick(known)
      : world.random.below(80);
  return world.some(pick);
}

function checkFound(context, strings, ids, mayLag) {
  const { model, call, world } = context;
  const history = historyOf(context);
  strings.forEach((string, at) => {
    if (ids[at] !== null) model.sawLive(history, ids[at], string, call.start, !world.isShared);
    else if (!mayLag) model.sawMissing(history, string, call.start);
  });
}

function checkResolved(context, ids, strings, mayLag) {
  const { model, call, world } = context;
  const history = historyOf(context);
  ids.forEach((id, at) => {
    if (strings[at] !== null) model.sawLive(history, id, strings[at], call.start, !world.isShared);
    else if (!mayLag) model.sawRetired(history, id, call.start);
  });
}

function checkInfo({ model, call }, info, mayLag = false) {
  if (mayLag) return;
  const history = model.checkEpoch(info.epoch, call.start);
  model.checkSettings(info, call.start);
  const given = [...history.shown].filter(([, { at }]) => at < call.start);
  assert(
    given.every(([id]) => id < info.strings),
    `${model.name} counts only ${info.strings} ids.`,
  );
  const retired = [...history.retiredAt.values()].filter((at) => at < call.start);
  assert(info.deleted >= retired.length, `${model.name} counts only ${info.deleted} retired ids.`);
}

function someQuota({ random }) {
  const field = random.pick(['maxStrings', 'maxBytes']);
  const limit = field === 'maxStrings' ? 10 + random.below(200) : 500 + random.below(2e6);
  return { [field]: random.below(3) === 0 ? null : limit };
}

/** A change of settings is acknowledged with the call, and its answer must already show it. */
export async function configure(context, change, send) {
  context.model.askSettings(change, context.call);
  checkInfo(context, await send());
}

export async function intern(context, strings = context.world.someStrings(context.model)) {
  const { model, handle, session, call, world } = context;
  model.askIntern(strings, call);
  const before = model.histories.get(session.target.epoch);
  const ids = await handle.intern(strings).catch((error) => {
    const isKnown = strings.every((string) => model.sureIdOf(before, string, call) !== undefined);
    const isRefusal =
      ['OUT_OF_MEMORY', 'QUOTA_EXCEEDED', 'RATE_LIMITED'].includes(error.code) ||
      (!world.isShared && /can't be written/.test(error.message));
    const wasLoaded = context.node.loaded.has(session.target.epoch);
    assert(
      !(isKnown && isRefusal && wasLoaded),
      `Known strings were refused for another call's sake: ${error.message}`,
    );
    throw error;
  });
  const history = historyOf(context);
  // A node hears of a drop only after a while, and answers for the old epoch until then.
  const mayBeDropped = model.drops.some(({ end }) => end > history.seenAt);
  const isFresh = (id) =>
    !world.isShared || !(mayBeDropped || model.isRetiredUnanswered(history, id, call.start));
  strings.forEach((string, at) =>
    model.sawLive(history, ids[at], string, call.start, isFresh(ids[at])),
  );
  for (const id of ids) model.sawUsed(history, id, call);
  context.node.loaded.add(session.target.epoch);
  return ids;
}

export async function remove(context, items) {
  const { model, handle, call } = context;
  call.covers = (id, string) => items.includes(id) || items.includes(string);
  model.deletes.push(call);
  const count = await handle.delete(items);
  assert(count <= items.length, `A delete of ${items.length} counted ${count}.`);
  model.sawDeleted(historyOf(context), call);
  return count;
}

async function removeSelection(context) {
  const { world, model, handle, call } = context;
  const prefix = `<${model.name}-${world.random.below(20)}`;
  const fromId = world.random.below(60);
  const toId = fromId + world.random.below(20);
  const isPrefix = world.random.below(2) === 0;
  const selection = isPrefix ? { prefix } : { fromId, toId };
  if (world.random.below(4) === 0) return handle.delete(selection, { dryRun: true });
  call.covers = (id, string) => (isPrefix ? string.startsWith(prefix) : id >= fromId && id < toId);
  model.deletes.push(call);
  await handle.delete(selection);
  return model.sawDeleted(historyOf(context), call);
}

/** Brings the namespace's follower up to date, and returns it. Only one call at a time works on it. */
export async function follow(context) {
  const { world, model, handle, call } = context;
  const { follower } = model;
  if (follower.call?.settled === Infinity) return undefined;
  follower.call = call;
  call.mayMismatch = () => follower.hasSeenRestore || model.drops.length > 0;
  try {
    for await (const page of handle.changes({
      cursor: follower.cursor,
      pageSize: 1 + world.random.below(30),
    })) {
      for (const { id, string } of follower.apply(page))
        model.sawLive(historyOf(context, follower), id, string, call.start, true);
    }
  } catch (error) {
    if (error.code === 'EPOCH_MISMATCH' && /cursor/.test(error.message))
      model.follower = new Follower();
    throw error;
  }
  const history = historyOf(context, follower);
  if (!follower.hasSeenRestore) model.checkCopy(history, follower, call.start);
  return follower;
}

/** A follower that waits must hear of a string that is interned meanwhile, or be let go when its store closes. */
async function waitForChange({ world, handle }) {
  const stop = new AbortController();
  world.scheduler.after(world.random.below(300), undefined, () => stop.abort());
  try {
    for await (const page of handle.changes({ follow: true, signal: stop.signal }))
      assert(page.cursor);
  } catch (error) {
    if (error.name !== 'AbortError') throw error;
  }
}

export async function exportAll(context) {
  const copy = { strings: new Map(), count: 0 };
  for await (const { id, string, count = 1 } of context.handle.export({ includeRetired: true })) {
    assert.equal(id, copy.count, 'An export has a gap.');
    if (string !== null) copy.strings.set(id, string);
    copy.count += count;
  }
  context.model.checkCopy(historyOf(context), copy, context.call.start);
  return copy;
}

/** Each has a weight, which a run may scale or set to zero. */
export const OPERATIONS = {
  intern: [30, intern],

  lookup: [
    6,
    async (context) => {
      const strings = context.world.someStrings(context.model);
      checkFound(context, strings, await context.handle.lookup(strings), false);
    },
  ],

  lookupSync: [
    3,
    (context) => {
      const strings = context.world.someStrings(context.model);
      checkFound(
        context,
        strings,
        strings.map((each) => context.handle.lookupSync(each)),
        context.world.isShared,
      );
    },
  ],

  resolve: [
    5,
    async (context) => {
      const ids = someIds(context);
      checkResolved(context, ids, await context.handle.resolve(ids), false);
    },
  ],

  resolveSync: [
    3,
    (context) => {
      const ids = someIds(context);
      checkResolved(
        context,
        ids,
        ids.map((id) => context.handle.resolveSync(id)),
        context.world.isShared,
      );
    },
  ],

  delete: [
    12,
    (context) => {
      const { world, model } = context;
      if (world.random.below(5) === 0) return removeSelection(context);
      return remove(
        context,
        world.random.below(3) > 0 ? world.someStrings(model, 0) : someIds(context),
      );
    },
  ],

  search: [
    2,
    async (context) => {
      const { world, model, handle, call } = context;
      const prefix = `<${model.name}-${world.random.below(10)}`;
      const found = [];
      for await (const entry of handle.search(prefix, { pageSize: 2 + world.random.below(20) }))
        found.push(entry);
      const history = historyOf(context);
      const strings = found.map(({ string }) => string);
      assert.deepEqual(strings, [...new Set(strings)].sort(), 'A search is out of order.');
      for (const { id, string } of found) model.sawLive(history, id, string, call.start, true);
      for (const string of history.idsOf.keys())
        if (string.startsWith(prefix) && !strings.includes(string))
          model.sawMissing(history, string, call.start);
    },
  ],

  export: [1, exportAll],

  changes: [4, (context) => (context.world.random.below(6) > 0 ? follow : waitForChange)(context)],

  configure: [
    2,
    (context) => {
      const { random, profile } = context.world;
      const change =
        profile.expires && random.below(4) > 0
          ? { expireAfterSeconds: random.pick([1, 1, 1, 1, 1, 2, null]) }
          : { maxNewPerMinute: random.pick([5, 40, null, null]) };
      return configure(context, change, () => context.handle.configure(change));
    },
  ],

  info: [2, async (context) => checkInfo(context, await context.handle.info())],

  setQuota: [
    3,
    (context) => {
      const change = someQuota(context.world);
      return configure(context, change, () => context.handle.setQuota(change));
    },
  ],

  compact: [
    4,
    async (context) => {
      const { world, node, model, handle, call } = context;
      model.compactions.push(call);
      checkInfo(context, await handle.compact());
      checkErased(world, node, model, (string) =>
        model.isGoneBy(string, call.start, model.deletes),
      );
    },
  ],

  skip: [
    3,
    async (context) => {
      const { world, model, handle, call } = context;
      call.count = world.random.pick([1, 1, 7, 1e6]);
      model.skips.push(call);
      checkInfo(context, await handle.skip(call.count), world.isShared);
    },
  ],

  drop: [
    1,
    async ({ world, node, model, handle, call }) => {
      model.askDrop(call);
      // A command drops a namespace without loading it.
      await (handle?.drop() ?? node.store.connection.drop(model.name));
      checkErased(world, node, model, (string) =>
        model.isGoneBy(string, Infinity, [{ ...call, end: -1 }]),
      );
    },
  ],

  namespace: [
    3,
    async ({ world, node, model, call }) => {
      const create = world.random.below(4) > 0;
      const change = world.random.below(4) === 0 ? someQuota(world) : {};
      if (create) model.exists.write(true, call);
      model.askSettings(change, call);
      node.handles.set(model.name, await node.store.namespace(model.name, { create, ...change }));
    },
  ],

  namespaces: [
    2,
    async (context) => {
      const { world, node, call } = context;
      const infos = await node.store.namespaces();
      world.checkNames(
        infos.map(({ name }) => name),
        call.start,
      );
      for (const info of infos) checkInfo({ model: world.models.get(info.name), call }, info);
    },
  ],

  backup: [
    1,
    async ({ world, node, call }) => {
      const directory = `/backup-${call.start}`;
      if (world.random.below(3) === 0) world.machine.make(directory);
      await node.store.backup(directory);
      await checkBackup(world, directory, call.start);
      world.backups.push(directory);
    },
  ],

  stats: [
    1,
    ({ node }) => {
      const { allocators } = node.store.stats();
      for (const role of ['table', 'scratch', 'pages']) {
        const leaked = allocators.reduce(
          (sum, each) => sum + (each.role === role ? each.leakedBytes : 0),
          0,
        );
        assert.equal(leaked, 0, `The ${role} allocator has leaked.`);
      }
    },
  ],

  close: [0.2, ({ node }) => node.close()],
};

/** These use the store itself, and so need no handle on a namespace. */
export const STORE_OPERATIONS = ['namespace', 'namespaces', 'backup', 'stats', 'close', 'drop'];
