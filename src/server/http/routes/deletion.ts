import type { FastifyInstance } from 'fastify';
import { jsonBody, wholeBody } from '../body.js';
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
  arrayOf,
  COUNT,
  dataQuery,
  ID,
  inAllFormats,
  json,
  NAME,
  NAMESPACE,
  object,
  orNull,
  responses,
  VALUE,
} from '../schemas.js';

const DELETE_SCHEMA = {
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
  }),
  rawBody: inAllFormats(
    'The strings, or their ids.',
    object({ strings: arrayOf(orNull(VALUE)) }),
    object({ string: VALUE }),
    object({ ids: arrayOf(orNull(ID)) }),
    object({ id: ID }),
  ),
  response: responses({ 200: json('How many were there.', object({ deleted: COUNT })) }),
};

const COMPACT_SCHEMA = {
  operationId: 'compactNamespace',
  tags: ['namespaces'],
  summary: 'Erase the deleted strings from the log and from memory',
  params: object({ name: NAME }),
  response: responses({ 200: json('It is done.', NAMESPACE) }),
};

const SKIP_SCHEMA = {
  operationId: 'skipIds',
  tags: ['namespaces'],
  summary: 'Retire the next ids, so that none that a restore has lost is given again',
  params: object({ name: NAME }),
  body: object({ count: { ...COUNT, minimum: 1 } }),
  response: responses({ 200: json('They are retired.', NAMESPACE) }),
};

export function deletionRoutes(app: FastifyInstance, { engine, limits }: RouteContext): void {
  app.post<{ Querystring: { by: 'strings' | 'ids' } }>(
    '/v1/delete',
    { schema: DELETE_SCHEMA, config: ADMINISTERS },
    async (request, reply) => {
      const { format, charset } = mediaTypeOf(request.headers['content-type']);
      const body = await wholeBody(request.ticket, limits.maxBodyBytes);
      const wanted = { format: format ?? sniffFormat(body), charset, by: request.query.by, body };
      const result = await request.ticket.work(engine.delete(targetOf(request), wanted));
      stamp(reply, result);
      return { deleted: result.count };
    },
  );

  app.post<Named>(
    '/v1/namespaces/:name/compact',
    { schema: COMPACT_SCHEMA, config: ADMINISTERS },
    (request, reply) => sendInfo(reply, engine.compact(targetOf(request, request.params.name))),
  );

  app.post<Named & { Body: { count: number } }>(
    '/v1/namespaces/:name/skip',
    { schema: SKIP_SCHEMA, config: ADMINISTERS, preValidation: jsonBody('{"count": 1000000}') },
    (request, reply) =>
      sendInfo(reply, engine.skip(targetOf(request, request.params.name), request.body.count)),
  );
}
