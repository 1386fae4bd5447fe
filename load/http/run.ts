import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseJson, Transport } from '../../src/client/transport.js';
import type { Stats } from '../../src/metrics/snapshot.js';
import { IdCheck } from '../id-check.js';
import { contentionBetween, type Sample } from '../sample.js';
import { quantile, sum } from '../statistics.js';
import { type Call, drive, type Driven, type Target } from './drive.js';
import type { Plan, Step } from './scenarios.js';
import { allocatorTotal, fetchStats } from './stats.js';

const WATCH_MS = 50;

function callFor(step: Step, prefix: string, keys: readonly string[]): Call {
  const name = `${prefix}-${step.namespace}`;
  if (!('keys' in step)) {
    return { method: step.kind === 'create' ? 'PUT' : 'DELETE', path: `/v1/namespaces/${name}` };
  }
  const strings = step.keys.map((key) => keys[key]);
  const body = JSON.stringify(step.kind === 'single' ? { string: strings[0] } : { strings });
  return { method: 'POST', path: `/v1/intern?namespace=${name}`, body: Buffer.from(body) };
}

function checkIds(steps: readonly Step[], answers: readonly string[], keyCount: number): void {
  const checks = new Map<number, IdCheck>();
  steps.forEach((step, index) => {
    if (!('keys' in step)) return;
    const check = checks.get(step.namespace) ?? new IdCheck(keyCount);
    const { id, ids = [id] } = parseJson<{ id: number; ids?: number[] }>(answers[index]);
    checks.set(step.namespace, check);
    check.see(step.keys, ids);
  });
  for (const check of checks.values()) check.checkDense();
}

/** The server's figures, from time to time while `running`, and once after. */
async function watch(transport: Transport, running: Promise<unknown>): Promise<Stats[]> {
  const ended = running.then(() => true);
  const seen: Stats[] = [];
  for (let isOver = false; !isOver; seen.push(await fetchStats(transport))) {
    isOver = await Promise.race([ended, sleep(WATCH_MS, false)]);
  }
  return seen;
}

function sampleOf(plan: Plan, driven: Driven, [before, ...during]: Stats[], after: Stats): Sample {
  const inUse = (stats: Stats): number => allocatorTotal(stats, ['pages'], 'liveBytes');
  const peak = during.reduce((most, each) => (inUse(each) > inUse(most) ? each : most));
  const strings = sum(plan.measured.map((step) => ('keys' in step ? step.keys.length : 0)));
  return {
    perSecond: strings / driven.seconds,
    p50Ms: quantile(driven.latenciesMs, 0.5),
    p99Ms: quantile(driven.latenciesMs, 0.99),
    peakBytes: inUse(peak),
    wastedBytes:
      allocatorTotal(peak, ['table'], 'reservedBytes') -
      allocatorTotal(peak, ['table'], 'liveBytes'),
    ...contentionBetween(before.locks, after.locks),
    leakedBytes: allocatorTotal(after, ['table', 'scratch', 'pages'], 'leakedBytes'),
  };
}

/** Runs a plan in namespaces of its own, and drops them, so that it is safe on a live server. */
export async function runScenario(
  target: Target,
  plan: Plan,
  keys: readonly string[],
  connections: number,
): Promise<Sample> {
  const transport = new Transport({ ...target, retries: 0 });
  const prefix = `load-${randomBytes(4).toString('hex')}`;
  const send = (steps: Step[]): Promise<Driven> =>
    drive(
      target,
      steps.map((step) => callFor(step, prefix, keys)),
      connections,
    );
  try {
    await transport.fetch({ method: 'PUT', path: `v1/namespaces/${prefix}-0` });
    const setUp = plan.setUp.length > 0 ? (await send(plan.setUp)).answers : [];
    const before = await fetchStats(transport);
    const running = send(plan.measured);
    const [driven, during] = await Promise.all([running, watch(transport, running)]);
    checkIds([...plan.setUp, ...plan.measured], [...setUp, ...driven.answers], keys.length);
    return sampleOf(plan, driven, [before, ...during], await fetchStats(transport));
  } finally {
    await dropOwn(transport, prefix).catch(() => undefined);
    transport.close();
  }
}

async function dropOwn(transport: Transport, prefix: string): Promise<void> {
  for (const { name } of (await fetchStats(transport)).namespaces) {
    if (!name.startsWith(prefix)) continue;
    await transport.fetch({ method: 'DELETE', path: `v1/namespaces/${name}` });
  }
}
