import type { FastifyInstance, FastifyRequest } from 'fastify';
import { bufferOf } from '../../wire/bytes.js';
import { toUtf8 } from '../../text/encoding.js';
import { InterndError } from '../../wire/errors.js';
import type { Quota } from '../../wire/wire.js';
import { KIB } from '../../primitives/heap.js';
import { wholeBody } from '../body.js';
import { READS, type RouteContext, stamp, WRITES } from '../context.js';
import { arrayOf, json, LIMIT, NAME, NAMESPACE, object, responses } from '../schemas.js';

const MAX_QUOTA_BODY_BYTES = 4 * KIB;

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

/** As JSON whatever its label, since `curl -d` calls it a form. No body is no quota. */
async function readQuotaBody(request: FastifyRequest): Promise<void> {
  const body = await wholeBody(request.ticket, MAX_QUOTA_BODY_BYTES);
  const text = bufferOf(toUtf8(body, undefined)).toString().trim();
  try {
    request.body = text === '' ? {} : JSON.parse(text);
  } catch {
    const message = 'The body is not JSON. Send one like {"maxStrings": 1000}, or none.';
    throw new InterndError('INVALID_REQUEST', message);
  }
}

export function namespaceRoutes(app: FastifyInstance, { service }: RouteContext): void {
  app.get('/v1/namespaces', { schema: LIST_SCHEMA, config: READS }, async ({ ticket }) => {
    await ticket.work(service.registry.catchUpAll());
    return { namespaces: service.registry.all.map((namespace) => namespace.info) };
  });

  app.get<Named>(
    '/v1/namespaces/:name',
    { schema: GET_SCHEMA, config: READS },
    async (request, reply) => {
      const info = await request.ticket.work(service.namespaceInfo(request.params.name));
      stamp(reply, info);
      return info;
    },
  );

  app.put<Named & { Body: Partial<Quota> }>(
    '/v1/namespaces/:name',
    { schema: PUT_SCHEMA, config: WRITES, preValidation: readQuotaBody },
    async ({ ticket, params, body }, reply) => {
      const quota = { maxStrings: body.maxStrings ?? null, maxBytes: body.maxBytes ?? null };
      const [info, isNew] = await ticket.work(service.putNamespace(params.name, quota));
      stamp(reply, info).code(isNew ? 201 : 200);
      return info;
    },
  );

  app.delete<Named>(
    '/v1/namespaces/:name',
    { schema: DELETE_SCHEMA, config: WRITES },
    async ({ ticket, params }, reply) => {
      await ticket.work(service.dropNamespace(params.name));
      return reply.code(204).send();
    },
  );
}
