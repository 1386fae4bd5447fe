import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { warn } from '../../src/cli/terminal.js';
import { Transport } from '../../src/client/transport.js';
import type { HeapMap } from '../../src/table/heaps/heap-map.js';
import type { Stats } from '../../src/server/metrics/snapshot.js';
import { messageOf, parseJson } from '../../src/wire/errors.js';
import { indexes } from '../lists.js';
import { percentilesOf } from '../percentiles.js';
import { contentionBetween, type Sample } from '../sample.js';
import { sum } from '../statistics.js';
import { drive, type Driven, INTERRUPTION, type Target } from './drive.js';
import { pace } from './pace.js';
import type { Plan, Step } from './plan.js';
import { allocatorTotal, fetchStats } from './stats.js';
import { Calls, checkAnswers } from './steps.js';

const WATCH_MS = 50;

/** Watching costs the server at most about this share of its time, however many namespaces it has. */
const WATCH_SHARE = 1 / 10;
const MAX_WATCH_MS = 500;
const MAX_MEMORY_POINTS = 100;

/** The map is taken again whenever memory has grown by this much. */
const MAP_GROWTH = 1.1;
const MAX_REPEATS = 100;
const SETTLE_MS = 300;

export interface Pacing {
  readonly connections: number;
  /** Closed-loop without it. */
  readonly rate?: { readonly perSecond: number; readonly seconds: number };
}

interface Watched {
  readonly seen: Stats[];
  readonly heapMap: HeapMap | undefined;
}

function inUse(stats: Stats): number {
  return allocatorTotal(stats, ['pages'], 'liveBytes');
}

/** The server's figures, from time to time while `running`, and once after; and its heap near the peak. */
async function watch(transport: Transport, running: Promise<unknown>): Promise<Watched> {
  const ended = running.then(() => true);
  const seen: Stats[] = [];
  let heapMap: HeapMap | undefined;
  for (let isOver = false, pauseMs = WATCH_MS, mappedBytes = 0; !isOver;) {
    isOver = await Promise.race([ended, sleep(pauseMs, false)]);
    const startMs = performance.now();
    const stats = { ...(await fetchStats(transport)), namespaces: [] };
    seen.push(stats);
    pauseMs = Math.min(
      MAX_WATCH_MS,
      Math.max(WATCH_MS, (performance.now() - startMs) / WATCH_SHARE),
    );
    if (inUse(stats) <= MAP_GROWTH * mappedBytes) continue;
    mappedBytes = inUse(stats);
    // An earlier internd has no map.
    const reply = await transport
      .fetch({ method: 'GET', path: 'v1/stats/heap' })
      .catch(() => undefined);
    heapMap = reply && parseJson<HeapMap>(reply.body.toString());
  }
  return { seen, heapMap };
}

function allocatorWork(
  before: Stats,
  after: Stats,
  requests: number,
): Pick<Sample, 'callsPerRequest' | 'allocatorShare'> {
  const rise = (field: 'allocations' | 'frees' | 'seconds'): number =>
    allocatorTotal(after, ['table', 'scratch'], field) -
    allocatorTotal(before, ['table', 'scratch'], field);
  const allocatorLocks = ({ locks }: Stats): Stats['locks'] =>
    locks.filter(({ lock }) => lock !== 'table_writer');
  const waitedSeconds =
    contentionBetween(allocatorLocks(before), allocatorLocks(after)).lockWaitMs / 1000;
  const share = rise('seconds') / (after.cpuSeconds - before.cpuSeconds + waitedSeconds);
  return {
    callsPerRequest: (rise('allocations') + rise('frees')) / requests,
    allocatorShare: Number.isFinite(share) ? share : null,
  };
}

function sampleOf(
  plan: Plan,
  steps: Step[],
  driven: Driven,
  before: Stats,
  { seen, heapMap }: Watched,
  emptied: Stats,
): Sample {
  const after = seen[seen.length - 1];
  const peak = seen.reduce((most, each) => (inUse(each) > inUse(most) ? each : most));
  const stride = Math.ceil(seen.length / MAX_MEMORY_POINTS);
  const points = [
    before,
    ...seen.filter((each, at) => at % stride === 0 || each === peak),
    emptied,
  ];
  return {
    perSecond: sum(steps.map((step) => ('keys' in step ? step.keys.length : 0))) / driven.seconds,
    ...percentilesOf(
      driven.latenciesMs.filter((_, at) => (plan.timed ?? steps[at].kind) === steps[at].kind),
    ),
    peakBytes: inUse(peak),
    wastedBytes:
      allocatorTotal(peak, ['table'], 'reservedBytes') -
      allocatorTotal(peak, ['table'], 'liveBytes'),
    heldBytes: inUse(emptied),
    ...contentionBetween(before.locks, after.locks),
    ...allocatorWork(before, after, steps.length),
    leakedBytes: allocatorTotal(emptied, ['table', 'scratch', 'pages'], 'leakedBytes'),
    memory: points.map((each) => [each.uptimeSeconds - before.uptimeSeconds, inUse(each)]),
    behind: driven.behind,
    heapMap,
  };
}

async function dropOwn(transport: Transport, prefix: string): Promise<void> {
  for (const { name } of (await fetchStats(transport)).namespaces) {
    if (name.startsWith(`${prefix}.`))
      await transport.fetch({ method: 'DELETE', path: `v1/namespaces/${name}` });
  }
}

/** The run that is under way. Its prefix is random, so no namespace that has it is anyone else's. */
let current: { target: Target; prefix: string } | undefined;

/** Sends nothing more, and drops what the run has made. */
export async function interrupt(signal: NodeJS.Signals): Promise<NodeJS.Signals> {
  INTERRUPTION.abort();
  if (!current) return signal;
  const { target, prefix } = current;
  const transport = new Transport({ ...target, retries: 0 });
  // A request to create one may still be on its way.
  await sleep(SETTLE_MS);
  await dropOwn(transport, prefix).catch((error: unknown) =>
    warn(`The namespaces ${prefix}.* could not be dropped (${messageOf(error)}).`),
  );
  return signal;
}

/**
 * Runs a plan in namespaces of its own, and drops them, so that it is safe on a live server. At a
 * fixed rate it is cut short, or repeated in new namespaces, to fill the time.
 */
export async function runScenario(
  target: Target,
  plan: Plan,
  keys: readonly string[],
  { connections, rate }: Pacing,
): Promise<Sample> {
  const transport = new Transport({ ...target, retries: 0 });
  const prefix = `load-${randomBytes(8).toString('hex')}`;
  current = { target, prefix };
  const { setUp, measured } = plan;
  const wanted = rate ? Math.ceil(rate.perSecond * rate.seconds) : measured.length;
  const repeats = indexes(Math.min(MAX_REPEATS, Math.ceil(wanted / measured.length))).map(
    (repeat) => ({
      name: `${prefix}.${repeat}`,
      steps: measured.slice(0, wanted - repeat * measured.length),
      answers: [] as string[],
    }),
  );
  const calls = new Calls(keys);
  try {
    for (const repeat of repeats) {
      INTERRUPTION.signal.throwIfAborted();
      await transport.fetch({ method: 'PUT', path: `v1/namespaces/${repeat.name}-0` });
      if (setUp.length === 0) continue;
      repeat.answers = (
        await drive(
          target,
          setUp.map((step) => calls.of(step, repeat.name)),
          connections,
        )
      ).answers;
    }
    const all = repeats.flatMap(({ name, steps }) => steps.map((step) => calls.of(step, name)));
    const before = await fetchStats(transport);
    const running = rate ? pace(target, all, rate.perSecond) : drive(target, all, connections);
    const [driven, watched] = await Promise.all([running, watch(transport, running)]);
    for (const { steps, answers } of repeats)
      checkAnswers([...setUp, ...steps], answers.concat(driven.answers.splice(0, steps.length)));
    await dropOwn(transport, prefix);
    return sampleOf(
      plan,
      repeats.flatMap(({ steps }) => steps),
      driven,
      before,
      watched,
      await fetchStats(transport),
    );
  } catch (error) {
    // `interrupt` cleans up, and ends the process.
    if (INTERRUPTION.signal.aborted) await new Promise(() => undefined);
    await dropOwn(transport, prefix).catch(() => undefined);
    throw error;
  } finally {
    transport.close();
  }
}
