/* The only module that knows prom-client, whose successor needs a newer Node. */
import { collectDefaultMetrics, type Metric, Registry } from 'prom-client';
import { SERIES } from './series.js';
import type { Stats } from './snapshot.js';

export const PROMETHEUS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

/** Gauges that are named like counters, which `promtool check metrics` refuses. */
const MISNAMED = ['handles', 'requests', 'resources'].map((each) => `nodejs_active_${each}_total`);

/** One for the process, however many servers it embeds: its monitors can't be stopped. */
const processMetrics = new Registry();
collectDefaultMetrics({ register: processMetrics });
for (const name of MISNAMED) processMetrics.removeSingleMetric(name);

export function renderMetrics(stats: Stats): Promise<string> {
  const registry = Registry.merge([processMetrics]);
  for (const { name, type, help, samples } of SERIES) {
    const values = samples(stats).map(({ labels, value, suffix = '' }) => ({
      metricName: name + suffix,
      labels,
      value,
    }));
    // A registry asks only for `get`, and the library's own classes can't be set to a total.
    const metric = { name, get: () => ({ name, type, help, values }) };
    registry.registerMetric(metric as unknown as Metric);
  }
  return registry.metrics();
}
