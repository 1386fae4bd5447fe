import type { FastifyInstance } from 'fastify';
import { heapMap } from '../../../table/heaps/heap-map.js';
import type { RouteContext } from '../context.js';
import { arrayOf, content, COUNT, json, object, responses, TEXT } from '../schemas.js';

const tags = ['status'];

function healthSchema(operationId: string, summary: string): object {
  const response = responses({ 200: json('It is.', object({ status: { const: 'ok' } })) });
  return { operationId, tags, summary, response, security: [] };
}

const STATS_SCHEMA = {
  operationId: 'stats',
  tags,
  summary: 'The allocator, lock and table figures',
  response: responses({
    200: json('The figures of /metrics, by subject.', {
      type: 'object',
      required: ['heap', 'allocators', 'locks', 'arena', 'queue', 'namespaces', 'requests'],
      additionalProperties: true,
    }),
  }),
};

const CELLS = arrayOf({ type: 'integer' });

const HEAP_SCHEMA = {
  operationId: 'heapMap',
  tags,
  summary: 'A map of the heap, by owner and by how full it is',
  response: responses({
    200: json(
      'The bytes in each cell, in address order.',
      object({
        cellBytes: COUNT,
        largestFreeRunBytes: COUNT,
        tableReserved: CELLS,
        tableLive: CELLS,
        scratchReserved: CELLS,
      }),
    ),
  }),
};

const METRICS_SCHEMA = {
  operationId: 'metrics',
  tags,
  summary: 'Metrics for Prometheus',
  response: responses({ 200: content('The text format.', { 'text/plain': TEXT }) }),
};

/** None of these waits for a worker, a lock or the log, or counts against the bound on requests. */
export function statusRoutes(app: FastifyInstance, { engine, recorder }: RouteContext): void {
  const anyone = { permission: 'anyone' } as const;
  const reader = { permission: 'read', filtersItself: true } as const;

  app.get(
    '/healthz',
    { schema: healthSchema('health', 'The process is alive'), config: anyone },
    () => ({
      status: 'ok',
    }),
  );

  app.get(
    '/readyz',
    { schema: healthSchema('ready', 'The tables are loaded'), config: anyone },
    () => {
      void engine.serving;
      return { status: 'ok' };
    },
  );

  app.get('/v1/stats', { schema: STATS_SCHEMA, config: reader }, ({ token }) =>
    recorder.snapshot(token),
  );

  app.get('/v1/stats/heap', { schema: HEAP_SCHEMA, config: reader }, () => heapMap(engine.memory));

  app.get('/metrics', { schema: METRICS_SCHEMA, config: reader }, async ({ token }, reply) => {
    // Loaded by the first scrape, so that a start does not wait for it.
    const { PROMETHEUS_TYPE, renderMetrics } = await import('../../metrics/prometheus.js');
    reply.type(PROMETHEUS_TYPE);
    return renderMetrics(recorder.snapshot(token));
  });
}
