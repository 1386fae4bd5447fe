import type { FastifyInstance, FastifySchema } from 'fastify';
import { jsonBody, wholeBody } from '../body.js';
import { countsOf } from '../change-log.js';
import {
  ADMINISTERS,
  type Named,
  type RouteContext,
  sendInfo,
  stamp,
  targetOf,
} from '../context.js';
import { mediaTypeOf, sniffFormat } from '../media-type.js';
import {
  COUNT,
  dataQuery,
  described,
  FLAG,
  ID,
  IDS,
  inAllFormats,
  json,
  named,
  nameInPath,
  NAMESPACE,
  object,
  ONE_STRING,
  result,
  TEXT,
  VALUES,
} from '../schemas.js';
import { selectionIn } from '../selection.js';

const DELETE_REQUEST = named('DeleteRequest', {
  ...object(
    {},
    {
      strings: VALUES,
      string: ONE_STRING,
      ids: IDS,
      id: ID,
      prefix: described(
        'Every string that starts with this. {"base64": "..."} works here too.',
        TEXT,
      ),
      fromId: described('With toId: every id from this one on.', COUNT),
      toId: described('The first id that is left alone.', COUNT),
    },
  ),
  description: 'One field alone, or fromId and toId.',
  minProperties: 1,
  maxProperties: 2,
});

const DELETE_SCHEMA: FastifySchema = {
  operationId: 'delete',
  tags: ['strings'],
  summary: 'Delete strings, and retire their ids for good',
  querystring: dataQuery({
    by: {
      type: 'string',
      enum: ['strings', 'ids'],
      default: 'strings',
      description: 'What a body that is not JSON holds.',
    },
    dryRun: { ...FLAG, default: false, description: 'Only count, and change nothing.' },
  }),
  rawBody: inAllFormats('The strings, their ids, a prefix, or a range of ids.', DELETE_REQUEST, {
    strings: ['goodbye'],
  }),
  errors: ['EMPTY_STRING', 'STRING_TOO_LONG', 'BATCH_TOO_LARGE'],
  response: {
    200: json(
      'How many were there.',
      result(
        'DeleteResult',
        { deleted: COUNT },
        { dryRun: described('There, and true, if nothing was changed.', FLAG) },
      ),
    ),
  },
};

const COMPACT_SCHEMA: FastifySchema = {
  operationId: 'compactNamespace',
  tags: ['namespaces'],
  summary: 'Erase the deleted strings from the log and from memory',
  params: nameInPath(),
  response: { 200: json('It is done.', NAMESPACE) },
};

const SKIP_SCHEMA: FastifySchema = {
  operationId: 'skipIds',
  tags: ['namespaces'],
  summary: 'Retire the next ids, so that none that a restore has lost is given again',
  params: nameInPath(),
  body: {
    ...named('SkipRequest', object({ count: { ...COUNT, minimum: 1 } })),
    examples: [{ count: 1 }],
  },
  errors: ['IDS_EXHAUSTED'],
  response: { 200: json('They are retired.', NAMESPACE) },
};

export function deletionRoutes(app: FastifyInstance, context: RouteContext): void {
  const { engine, limits, logChange } = context;
  app.post<{ Querystring: { by: 'strings' | 'ids'; dryRun: boolean } }>(
    '/v1/delete',
    { schema: DELETE_SCHEMA, config: ADMINISTERS },
    async (request, reply) => {
      const { format, charset } = mediaTypeOf(request.headers['content-type']);
      const body = await wholeBody(request.ticket, limits.maxBodyBytes);
      const { by, dryRun } = request.query;
      const listed = { format: format ?? sniffFormat(body), charset, by, body };
      const target = targetOf(request);
      const deleting = engine.delete(target, selectionIn(listed) ?? listed, dryRun);
      const work = dryRun
        ? deleting
        : logChange(request, deleting, {
            event: 'delete',
            namespace: target.name,
            counts: ({ count }) => ({ count }),
          });
      const done = await request.ticket.work(work);
      stamp(reply, done);
      return { deleted: done.count, ...(dryRun && { dryRun }) };
    },
  );

  app.post<Named>(
    '/v1/namespaces/:name/compact',
    { schema: COMPACT_SCHEMA, config: ADMINISTERS },
    (request, reply) => {
      const { name } = request.params;
      const work = logChange(request, engine.compact(targetOf(request, name)), {
        event: 'compact',
        namespace: name,
        counts: ({ info }) => countsOf(info),
      });
      return sendInfo(reply, work);
    },
  );

  app.post<Named & { Body: { count: number } }>(
    '/v1/namespaces/:name/skip',
    { schema: SKIP_SCHEMA, config: ADMINISTERS, preValidation: jsonBody('{"count": 1000000}') },
    (request, reply) => {
      const { name } = request.params;
      const { count } = request.body;
      const work = logChange(request, engine.skip(targetOf(request, name), count), {
        event: 'skip',
        namespace: name,
        counts: ({ info }) => ({ count, ...countsOf(info) }),
      });
      return sendInfo(reply, work);
    },
  );
}
