import type { FastifyInstance } from 'fastify';
import { EPOCH_HEADER } from '../../wire/wire.js';
import { wholeBody } from '../body.js';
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

export function deletionRoutes(app: FastifyInstance, { service, limits }: RouteContext): void {
  app.post<{ Querystring: { by: 'strings' | 'ids' } }>(
    '/v1/delete',
    { schema: DELETE_SCHEMA, config: WRITES },
    async (request, reply) => {
      const { format, charset } = mediaTypeOf(request.headers['content-type']);
      const body = await wholeBody(request.ticket, limits.maxBodyBytes);
      const wanted = { format: format ?? sniffFormat(body), charset, by: request.query.by, body };
      const deleting = service.registry.use(targetOf(request), async (namespace) => {
        const deleted = await namespace.delete(wanted);
        stamp(reply, namespace.stamp);
        return { deleted };
      });
      return request.ticket.work(deleting);
    },
  );

  app.post<{ Params: { name: string } }>(
    '/v1/namespaces/:name/compact',
    { schema: COMPACT_SCHEMA, config: WRITES },
    ({ ticket, params, headers }, reply) => {
      const epoch = (headers[EPOCH_HEADER] as string | undefined) || undefined;
      const compacting = service.registry.use({ name: params.name, epoch }, async (namespace) => {
        await namespace.compact();
        const { info } = namespace;
        stamp(reply, info);
        return info;
      });
      return ticket.work(compacting);
    },
  );
}
