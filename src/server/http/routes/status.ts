import type { FastifyInstance, FastifySchema } from 'fastify';
import { heapMap } from '../../../table/heaps/heap-map.js';
import { PROMETHEUS_TYPE, renderMetrics } from '../../metrics/prometheus.js';
import type { RouteContext } from '../context.js';
import { arrayOf, content, COUNT, described, INTEGER, json, result, TEXT } from '../schemas.js';
import { STATS } from '../stats-schema.js';

const tags = ['status'];

const HEALTH_SCHEMA: FastifySchema = {
  operationId: 'health',
  tags,
  summary: 'The process is alive',
  response: { 200: json('It is.', result('Health', { status: described('Always "ok".', TEXT) })) },
};

const READY_SCHEMA: FastifySchema = {
  ...HEALTH_SCHEMA,
  operationId: 'ready',
  summary: 'The tables are loaded, and the server is not stopping',
  errors: ['OVERLOADED'],
};

const STATS_SCHEMA = {
  operationId: 'stats',
  tags,
  summary: 'The allocator, lock and table figures',
  response: { 200: json('The figures of /metrics, by subject.', STATS) },
};

const CELLS = arrayOf(INTEGER);

const HEAP_SCHEMA = {
  operationId: 'heapMap',
  tags,
  summary: 'A map of the heap, by owner and by how full it is',
  response: {
    200: json(
      'The bytes in each cell, in address order.',
      result('HeapMap', {
        cellBytes: COUNT,
        largestFreeRunBytes: COUNT,
        tableReserved: CELLS,
        tableLive: CELLS,
        scratchReserved: CELLS,
      }),
    ),
  },
};

const METRICS_SCHEMA: FastifySchema = {
  operationId: 'metrics',
  tags,
  summary: 'Metrics for Prometheus',
  errors: ['OVERLOADED'],
  response: { 200: content('The text format.', { 'text/plain': TEXT }) },
};

/** None of these waits for a worker, a lock or the log, or counts against the bound on requests. */
export function statusRoutes(app: FastifyInstance, context: RouteContext): void {
  const { engine, recorder, checkReady } = context;
  const anyone = { permission: 'anyone' } as const;
  const reader = { permission: 'read', filtersItself: true } as const;

  app.get('/healthz', { schema: HEALTH_SCHEMA, config: anyone }, () => ({ status: 'ok' }));

  app.get('/readyz', { schema: READY_SCHEMA, config: anyone }, () => {
    checkReady();
    return { status: 'ok' };
  });

  app.get('/v1/stats', { schema: STATS_SCHEMA, config: reader }, ({ token }) =>
    recorder.snapshot(token),
  );

  app.get('/v1/stats/heap', { schema: HEAP_SCHEMA, config: reader }, () => heapMap(engine.memory));

  app.get('/metrics', { schema: METRICS_SCHEMA, config: reader }, async ({ token }, reply) => {
    const text = await renderMetrics(recorder.snapshot(token));
    reply.type(PROMETHEUS_TYPE);
    return text;
  });
}
