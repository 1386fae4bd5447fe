import type { FastifyInstance } from 'fastify';
import type { Quota } from '../../../wire/wire.js';
import { jsonBody } from '../body.js';
import { ADMINISTERS, LISTS, type Named, READS, type RouteContext, sendInfo } from '../context.js';
import { maySee } from '../guard.js';
import { arrayOf, json, LIMIT, NAME, NAMESPACE, object, responses } from '../schemas.js';

const ONE = { tags: ['namespaces'], params: object({ name: NAME }) };

const LIST_SCHEMA = {
  operationId: 'listNamespaces',
  tags: ONE.tags,
  summary: 'All namespaces, by name',
  response: responses({ 200: json('The namespaces.', object({ namespaces: arrayOf(NAMESPACE) })) }),
};

const GET_SCHEMA = {
  ...ONE,
  operationId: 'getNamespace',
  summary: 'One namespace',
  response: responses({ 200: json('The namespace.', NAMESPACE) }),
};

const PUT_SCHEMA = {
  ...ONE,
  operationId: 'putNamespace',
  summary: 'Create a namespace, or replace its quotas',
  body: object({}, { maxStrings: LIMIT, maxBytes: LIMIT }),
  response: responses({
    200: json('Its quotas were set.', NAMESPACE),
    201: json('It was created.', NAMESPACE),
  }),
};

const DELETE_SCHEMA = {
  ...ONE,
  operationId: 'dropNamespace',
  summary: 'Drop a namespace, with all its strings',
  response: responses({ 204: { type: 'null', description: 'It is gone.' } }),
};

export function namespaceRoutes(app: FastifyInstance, { engine }: RouteContext): void {
  app.get('/v1/namespaces', { schema: LIST_SCHEMA, config: LISTS }, async (request) => ({
    namespaces: await request.ticket.work(engine.namespaces((name) => maySee(request, name))),
  }));

  app.get<Named>(
    '/v1/namespaces/:name',
    { schema: GET_SCHEMA, config: READS },
    ({ params }, reply) => sendInfo(reply, engine.info({ name: params.name })),
  );

  app.put<Named & { Body: Partial<Quota> }>(
    '/v1/namespaces/:name',
    {
      schema: PUT_SCHEMA,
      config: ADMINISTERS,
      preValidation: jsonBody('{"maxStrings": 1000}, or none'),
    },
    ({ params, body: { maxStrings = null, maxBytes = null } }, reply) =>
      sendInfo(reply, engine.put(params.name, { maxStrings, maxBytes })),
  );

  app.delete<Named>(
    '/v1/namespaces/:name',
    { schema: DELETE_SCHEMA, config: ADMINISTERS },
    async ({ ticket, params }, reply) => {
      await ticket.work(engine.drop(params.name));
      return reply.code(204).send();
    },
  );
}
