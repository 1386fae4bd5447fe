import type { FastifyInstance, FastifySchema } from 'fastify';
import type { Quota } from '../../../wire/wire.js';
import { jsonBody } from '../body.js';
import { countsOf } from '../change-log.js';
import { ADMINISTERS, LISTS, type Named, READS, type RouteContext, sendInfo } from '../context.js';
import { maySee } from '../guard.js';
import { arrayOf, json, LIMIT, named, nameInPath, NAMESPACE, object, result } from '../schemas.js';

const ONE = { tags: ['namespaces'], params: nameInPath('example'), ignoresHistory: true };

const LIST_SCHEMA = {
  operationId: 'listNamespaces',
  tags: ONE.tags,
  summary: 'All namespaces, by name',
  response: {
    200: json('The namespaces.', result('NamespaceList', { namespaces: arrayOf(NAMESPACE) })),
  },
};

const GET_SCHEMA = {
  ...ONE,
  params: nameInPath(),
  operationId: 'getNamespace',
  summary: 'One namespace',
  response: { 200: json('The namespace.', NAMESPACE) },
};

const PUT_SCHEMA: FastifySchema = {
  ...ONE,
  operationId: 'putNamespace',
  summary: 'Create a namespace, or replace its quotas',
  body: {
    ...named('NamespaceSettings', object({}, { maxStrings: LIMIT, maxBytes: LIMIT })),
    examples: [{ maxStrings: 1000 }],
  },
  errors: ['QUOTA_EXCEEDED', 'NAMESPACE_EXISTS'],
  response: {
    200: json('Its quotas were set.', NAMESPACE),
    201: json('It was created.', NAMESPACE),
  },
};

const DELETE_SCHEMA = {
  ...ONE,
  operationId: 'dropNamespace',
  summary: 'Drop a namespace, with all its strings',
  response: { 204: { description: 'It is gone.' } },
};

export function namespaceRoutes(app: FastifyInstance, { engine, logChange }: RouteContext): void {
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
    (request, reply) => {
      const { name } = request.params;
      const { maxStrings = null, maxBytes = null } = request.body;
      const work = logChange(request, engine.put(name, { maxStrings, maxBytes }), {
        event: 'settings',
        namespace: name,
        counts: ({ info, isNew }) => ({ created: isNew, ...countsOf(info) }),
      });
      return sendInfo(reply, work);
    },
  );

  app.delete<Named>(
    '/v1/namespaces/:name',
    { schema: DELETE_SCHEMA, config: ADMINISTERS },
    async (request, reply) => {
      const { name } = request.params;
      const before = engine.loaded.find(({ info }) => info.name === name)?.info;
      const work = logChange(request, engine.drop(name), {
        event: 'drop',
        namespace: name,
        counts: () => countsOf(before),
      });
      await request.ticket.work(work);
      return reply.code(204).send();
    },
  );
}
