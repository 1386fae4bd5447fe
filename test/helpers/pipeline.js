/*
 * A metrics pipeline: tenants whose series churn, on servers that are killed, with a follower that
 * keeps a copy in PostgreSQL. It waits for expiry and not for the clock, so a slow machine only
 * makes it slower.
 */
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { apiAt, entriesOf } from './api.js';
import { followInto } from './follower.js';
import { sql } from './postgres.js';
import { range, seeded } from './random.js';
import { eventually, spawnServer, tempDirectory } from './server.js';

const EXPIRE_AFTER_MS = 2000;

/** In each step a tenant interns one cohort of new series, which it never uses again. */
const COHORT_STRINGS = 400;

/** A step ends once the cohort from so many steps before has expired. */
const LIVE_COHORTS = 4;

/** Series that stay in use. The rare ones are interned only just often enough to be kept. */
const STEADY_STRINGS = 20;
const RARE_GAP_MS = 0.8 * EXPIRE_AFTER_MS;

const STRING_BYTES = 200;

/** What the log keeps for good of each id that was ever given: its place, and on PostgreSQL its delete. */
const RETIRED_ID_BYTES = 8;

const ROUND_MS = 100;

const isTransient = (error) =>
  ['fetch failed', 'terminated'].includes(error.message) || error.statusCode === 503;

const seriesOf = (label, count) =>
  range(count).map((at) => `${label}.${at}.`.padEnd(STRING_BYTES, 'x'));

class Tenant {
  /** For each string in use: its id, when it got that, and when its latest intern was sent. */
  uses = new Map();
  cohorts = [];
  /** How often a string kept its id for longer than it could have lived without being used. */
  renewals = 0;
  rareAtMs = -Infinity;

  constructor(name, call) {
    Object.assign(this, { name, call });
  }

  async step() {
    const series = seriesOf(`pod-${this.cohorts.length}`, COHORT_STRINGS);
    const sentMs = performance.now();
    this.cohorts.push({ sentMs, ids: await this.call((api) => api.intern(series, this.name)) });
    do {
      await this.use(seriesOf('steady', STEADY_STRINGS));
      if (performance.now() - this.rareAtMs > RARE_GAP_MS) {
        this.rareAtMs = performance.now();
        await this.use(seriesOf('rare', STEADY_STRINGS));
      }
      await sleep(ROUND_MS);
    } while (!(await this.hasExpired(this.cohorts.at(-1 - LIVE_COHORTS))));
  }

  /** Interns the strings, and holds their ids to the promise. */
  async use(strings) {
    const sentMs = performance.now();
    const ids = await this.call((api) => api.intern(strings, this.name));
    const nowMs = performance.now();
    strings.forEach((string, at) => {
      const last = this.uses.get(string);
      if (last && nowMs - last.sentMs < EXPIRE_AFTER_MS)
        expect(ids[at], `the id of ${string.slice(0, 12)} in ${this.name}`).toBe(last.id);
      const sinceMs = last?.id === ids[at] ? last.sinceMs : nowMs;
      if (nowMs - sinceMs > 2 * EXPIRE_AFTER_MS) this.renewals++;
      this.uses.set(string, { id: ids[at], sinceMs, sentMs });
    });
  }

  /** Resolving is no use of a string, so this does not keep the cohort alive. */
  async hasExpired(cohort) {
    if (!cohort) return true;
    const strings = await this.call((api) => api.resolve(cohort.ids, this.name));
    if (performance.now() - cohort.sentMs < EXPIRE_AFTER_MS) expect(strings).not.toContain(null);
    return strings.every((string) => string === null);
  }
}

/** The servers. A call goes to any of them, and is sent again while they are down. */
async function startNodes(flags, count) {
  const path = join(tempDirectory(), 'tokens.json');
  const create = { expireAfterSeconds: EXPIRE_AFTER_MS / 1000 };
  const token = { name: 'all', token: 'all', access: 'admin', namespaces: ['tenant-*'], create };
  writeFileSync(path, JSON.stringify({ tokens: [token] }));
  const start = async () => {
    const usual = ['--tokens-file', path, '--workers', '1', '--memory', '128MiB'];
    const { url, process } = await spawnServer(...flags, ...usual);
    return { ...apiAt(url, { authorization: 'Bearer all' }), process };
  };
  const nodes = await Promise.all(range(count).map(start));
  const random = seeded();
  return {
    async call(request) {
      for (;;) {
        try {
          return await request(random.pick(nodes));
        } catch (error) {
          if (!isTransient(error)) throw error;
          await sleep(ROUND_MS);
        }
      }
    },
    async killOne() {
      const at = random.below(count);
      await sleep(random.below(3 * ROUND_MS));
      expect(await nodes[at].process.stop('SIGKILL')).toBe(null);
      nodes[at] = await start();
    },
  };
}

async function tableBytes(api) {
  const { allocators } = await api.stats();
  return allocators.reduce((sum, each) => sum + (each.role === 'table' ? each.liveBytes : 0), 0);
}

/** One node on files, or two on PostgreSQL. There, the space of dead rows is left to its vacuum. */
async function storageOf(kind, postgres) {
  if (kind === 'files') {
    const directory = tempDirectory();
    const sizeOf = (name) => statSync(join(directory, name), { throwIfNoEntry: false })?.size ?? 0;
    const logBytes = () =>
      readdirSync(directory).reduce(
        (sum, name) => sum + (name.endsWith('.ilog') ? sizeOf(name) : 0),
        0,
      );
    return { flags: ['--data-dir', directory], nodeCount: 1, logBytes };
  }
  const storage = await postgres.storage();
  const query = `SELECT (SELECT sum(length(payload)) FROM internd_chunks)
    + (SELECT coalesce(sum(length(ids)), 0) FROM internd_deletions) AS bytes`;
  const logBytes = async () => Number((await sql(storage, query))[0].bytes);
  return { flags: ['--postgres', storage.url], nodeCount: 2, logBytes };
}

/**
 * Waits until a size is within twice that of the cohorts that can be alive, and returns it. Without
 * expiry or without compaction, it would stay past that from about the tenth step on.
 */
function levelled(what, measure, tenantCount, extraBytes = 0) {
  const liveBytes = tenantCount * (LIVE_COHORTS + 1) * COHORT_STRINGS * STRING_BYTES;
  return eventually(async () => {
    const bytes = await measure();
    expect(bytes, what).toBeGreaterThan(0);
    expect(bytes, what).toBeLessThan(2 * liveBytes + extraBytes);
    return bytes;
  });
}

export async function pipelineLevelsOff(kind, postgres, { tenantCount, steps, stepsPerKill }) {
  const { flags, nodeCount, logBytes } = await storageOf(kind, postgres);
  const { call, killOne } = await startNodes(flags, nodeCount);
  const tenants = range(tenantCount).map((index) => new Tenant(`tenant-${index}`, call));
  const stepAll = () => Promise.all(tenants.map((tenant) => tenant.step()));
  await stepAll();
  const followers = [];
  for (const { name } of tenants)
    followers.push(await followInto(await postgres.storage(), name, call));

  const peaks = { memoryBytes: 0, logBytes: 0 };
  for (const step of range(steps, 1)) {
    await Promise.all([stepAll(), step % stepsPerKill === 0 && killOne()]);
    const retiredBytes = tenantCount * step * COHORT_STRINGS * RETIRED_ID_BYTES;
    const memory = await levelled('memory', () => call(tableBytes), tenantCount);
    const log = await levelled('the log', logBytes, tenantCount, retiredBytes);
    peaks.memoryBytes = Math.max(peaks.memoryBytes, memory);
    peaks.logBytes = Math.max(peaks.logBytes, log);
  }

  expect(Math.max(...tenants.map(({ renewals }) => renewals))).toBeGreaterThan(0);
  for (const [at, { name }] of tenants.entries()) {
    await call((api) => api.patch(name, { expireAfterSeconds: null }));
    await call((api) => api.intern(seriesOf('last', COHORT_STRINGS), name));
    await eventually(async () => {
      const entries = entriesOf(await call((api) => api.export(name)));
      const live = entries.filter(({ string }) => string !== null);
      expect(await followers[at].rows()).toEqual(live);
    });
  }
  await Promise.all(followers.map(({ stop }) => stop()));
  return {
    kills: Math.floor(steps / stepsPerKill),
    internedBytes: tenantCount * steps * COHORT_STRINGS * STRING_BYTES,
    peaks,
  };
}
