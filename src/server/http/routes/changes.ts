import type { FastifyInstance, FastifySchema } from 'fastify';
import { MAX_CHANGES } from '../../../store/feed/feed.js';
import { JSON_TYPE, READS, type RouteContext, stamp, targetOf } from '../context.js';
import { arrayOf, COUNT, dataQuery, described, ID, json, result, TEXT, VALUE } from '../schemas.js';

const MAX_WAIT_SECONDS = 300;

interface ChangesQuery {
  cursor?: string;
  limit: number;
  wait: number;
}

const CHANGE = result(
  'Change',
  { id: ID, string: VALUE },
  { count: described('For a run of retired ids: how many there are, from `id` on.', COUNT) },
);

const CHANGES_SCHEMA: FastifySchema = {
  operationId: 'changes',
  tags: ['strings'],
  summary: 'The strings that were added and the ids that were retired since a cursor',
  querystring: dataQuery({
    cursor: described(
      'The `cursor` of the answer before. With none, it starts from the beginning.',
      TEXT,
    ),
    limit: { type: 'integer', minimum: 1, maximum: MAX_CHANGES, default: 1000 },
    wait: {
      type: 'number',
      minimum: 0,
      maximum: MAX_WAIT_SECONDS,
      default: 0,
      description: 'The seconds to wait for a change, if there is none yet.',
    },
  }),
  response: {
    200: json(
      'A page, to apply in order. A null string retires the id. No changes means that you are up to date.',
      result('ChangePage', { changes: arrayOf(CHANGE), cursor: TEXT }),
    ),
  },
};

export function changeRoutes(app: FastifyInstance, { engine, guard }: RouteContext): void {
  app.get<{ Querystring: ChangesQuery }>(
    '/v1/changes',
    { schema: CHANGES_SCHEMA, config: READS },
    async (request, reply) => {
      const { ticket, query } = request;
      const target = targetOf(request);
      const waitMs = Math.ceil(query.wait * 1000);
      const wanted = { cursor: query.cursor || undefined, limit: query.limit, waitMs };
      const { answer, ...seen } = await (waitMs > 0
        ? ticket.longPoll((signal) => engine.changes(target, { ...wanted, signal }))
        : ticket.work(engine.changes(target, wanted)));
      ticket.keep(answer.length);
      // The token may have been revoked during the wait.
      guard(request, READS);
      stamp(reply, seen).type(JSON_TYPE);
      return answer;
    },
  );
}
