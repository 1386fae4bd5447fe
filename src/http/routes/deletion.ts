import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import type { Namespace } from '../../store/namespace.js';
import type { NamespaceInfo } from '../../wire/wire.js';
import { jsonBody, wholeBody } from '../body.js';
import { type RouteContext, stamp, targetOf, WRITES } from '../context.js';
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

interface Named {
  Params: { name: string };
}

export function deletionRoutes(app: FastifyInstance, { engine, limits }: RouteContext): void {
  app.post<{ Querystring: { by: 'strings' | 'ids' } }>(
    '/v1/delete',
    { schema: DELETE_SCHEMA, config: WRITES },
    async (request, reply) => {
      const { format, charset } = mediaTypeOf(request.headers['content-type']);
      const body = await wholeBody(request.ticket, limits.maxBodyBytes);
      const wanted = { format: format ?? sniffFormat(body), charset, by: request.query.by, body };
      const deleting = engine.registry.use(targetOf(request), async (namespace) => {
        const deleted = await namespace.delete(wanted);
        stamp(reply, namespace.stamp);
        return { deleted };
      });
      return request.ticket.work(deleting);
    },
  );

  const change = (
    request: FastifyRequest<Named>,
    reply: FastifyReply,
    work: (namespace: Namespace) => Promise<void>,
  ): Promise<NamespaceInfo> =>
    request.ticket.work(
      engine.registry.use(targetOf(request, request.params.name), async (namespace) => {
        await work(namespace);
        stamp(reply, namespace.stamp);
        return namespace.info;
      }),
    );

  app.post<Named>(
    '/v1/namespaces/:name/compact',
    { schema: COMPACT_SCHEMA, config: WRITES },
    (request, reply) => change(request, reply, (namespace) => namespace.compact()),
  );

  app.post<Named & { Body: { count: number } }>(
    '/v1/namespaces/:name/skip',
    { schema: SKIP_SCHEMA, config: WRITES, preValidation: jsonBody('{"count": 1000000}') },
    (request, reply) =>
      change(request, reply, (namespace) => namespace.skip(() => request.body.count)),
  );
}
