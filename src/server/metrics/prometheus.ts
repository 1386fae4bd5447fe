/* The only module that knows prom-client, whose successor needs a newer Node. */
import type * as PromClient from 'prom-client';
import { requireDependency } from '../../wire/installed.js';
import { SERIES } from './series.js';
import type { Stats } from './snapshot.js';

export const PROMETHEUS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** Gauges that are named like counters, which `promtool check metrics` refuses. */
const MISNAMED = ['handles', 'requests', 'resources'].map((each) => `nodejs_active_${each}_total`);

/** One for the process, however many servers it embeds: its monitors can't be stopped. */
let processMetrics: PromClient.Registry | undefined;

/** The first scrape loads the library, so that a start does not wait for it. */
function newRegistry(): PromClient.Registry {
  const { collectDefaultMetrics, Registry } = requireDependency<typeof PromClient>('prom-client');
  if (!processMetrics) {
    processMetrics = new Registry();
    collectDefaultMetrics({ register: processMetrics });
    for (const name of MISNAMED) processMetrics.removeSingleMetric(name);
  }
  return Registry.merge([processMetrics]);
}

export function renderMetrics(stats: Stats): Promise<string> {
  const registry = newRegistry();
  for (const { name, type, help, samples } of SERIES) {
    const values = samples(stats).map(({ labels, value, suffix = '' }) => ({
      metricName: name + suffix,
      labels,
      value,
    }));
    // A registry asks only for `get`, and the library's own classes can't be set to a total.
    const metric = { name, get: () => ({ name, type, help, values }) };
    registry.registerMetric(metric as unknown as PromClient.Metric);
  }
  return registry.metrics();
}
