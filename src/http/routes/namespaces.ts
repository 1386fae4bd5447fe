import type { FastifyInstance } from 'fastify';
import type { Quota } from '../../wire/wire.js';
import { jsonBody } from '../body.js';
import { READS, type RouteContext, stamp, WRITES } from '../context.js';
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

interface Named {
  Params: { name: string };
}

export function namespaceRoutes(app: FastifyInstance, { engine }: RouteContext): void {
  app.get('/v1/namespaces', { schema: LIST_SCHEMA, config: READS }, async ({ ticket }) => {
    await ticket.work(engine.registry.catchUpAll());
    return { namespaces: engine.registry.all.map((namespace) => namespace.info) };
  });

  app.get<Named>(
    '/v1/namespaces/:name',
    { schema: GET_SCHEMA, config: READS },
    async (request, reply) => {
      const info = await request.ticket.work(engine.namespaceInfo(request.params.name));
      stamp(reply, info);
      return info;
    },
  );

  app.put<Named & { Body: Partial<Quota> }>(
    '/v1/namespaces/:name',
    {
      schema: PUT_SCHEMA,
      config: WRITES,
      preValidation: jsonBody('{"maxStrings": 1000}, or none'),
    },
    async ({ ticket, params, body }, reply) => {
      const quota = { maxStrings: body.maxStrings ?? null, maxBytes: body.maxBytes ?? null };
      const [info, isNew] = await ticket.work(engine.putNamespace(params.name, quota));
      stamp(reply, info).code(isNew ? 201 : 200);
      return info;
    },
  );

  app.delete<Named>(
    '/v1/namespaces/:name',
    { schema: DELETE_SCHEMA, config: WRITES },
    async ({ ticket, params }, reply) => {
      await ticket.work(engine.dropNamespace(params.name));
      return reply.code(204).send();
    },
  );
}
