import type { FastifyInstance, FastifyReply, FastifySchema } from 'fastify';
import { InterndError } from '../../../wire/errors.js';
import {
  type NamespaceInfo,
  type NamespaceSettings,
  NO_QUOTA,
  type PutMode,
} from '../../../wire/wire.js';
import { jsonBody } from '../body.js';
import { countsOf, settingsChange } from '../change-log.js';
import { ADMINISTERS, LISTS, type Named, READS, type RouteContext, sendInfo } from '../context.js';
import { maySee } from '../guard.js';
import {
  arrayOf,
  described,
  json,
  named,
  nameInPath,
  NAMESPACE,
  object,
  result,
  SETTINGS_FIELDS,
  TEXT,
} from '../schemas.js';

type Change = Partial<NamespaceSettings>;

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

const SETTINGS = named('NamespaceSettings', object({}, SETTINGS_FIELDS));

const PUT_SCHEMA: FastifySchema = {
  ...ONE,
  operationId: 'putNamespace',
  summary:
    'Create a namespace, or replace its quotas. Its other settings stay, unless they are given',
  headers: {
    type: 'object',
    properties: {
      'If-None-Match': described('With "*", a namespace that exists is left alone.', TEXT),
    },
  },
  body: { ...SETTINGS, examples: [{ maxStrings: 1000 }] },
  errors: ['QUOTA_EXCEEDED', 'NAMESPACE_EXISTS'],
  response: {
    200: json('Its settings were changed.', NAMESPACE),
    201: json('It was created.', NAMESPACE),
  },
};

const PATCH_SCHEMA: FastifySchema = {
  ...ONE,
  operationId: 'patchNamespace',
  summary: 'Change the settings that are given, and no others. Null removes one',
  body: { ...SETTINGS, examples: [{ expireAfterSeconds: 7_776_000 }] },
  response: { 200: json('Its settings were changed.', NAMESPACE) },
};

const DELETE_SCHEMA = {
  ...ONE,
  operationId: 'dropNamespace',
  summary: 'Drop a namespace, with all its strings',
  response: { 204: { description: 'It is gone.' } },
};

/** Changes the settings of the namespace in the path, logs that, and answers with the namespace. */
function configure(
  { engine, logChange }: RouteContext,
  reply: FastifyReply,
  change: Change,
  mode: PutMode,
): Promise<NamespaceInfo> {
  const { name } = reply.request.params as Named['Params'];
  const putting = engine.put(name, change, mode).then((outcome) => {
    if (mode !== 'create' || outcome.isNew) return outcome;
    const message = `The namespace "${name}" exists already, and was left as it is.`;
    throw new InterndError('NAMESPACE_EXISTS', message);
  });
  const work = logChange(reply.request, putting, settingsChange(name));
  return sendInfo(reply, work);
}

export function namespaceRoutes(app: FastifyInstance, context: RouteContext): void {
  const { engine, logChange } = context;
  app.get('/v1/namespaces', { schema: LIST_SCHEMA, config: LISTS }, async (request) => ({
    namespaces: await request.ticket.work(engine.namespaces((name) => maySee(request, name))),
  }));

  app.get<Named>(
    '/v1/namespaces/:name',
    { schema: GET_SCHEMA, config: READS },
    ({ params }, reply) => sendInfo(reply, engine.info({ name: params.name })),
  );

  app.put<Named & { Body: Change }>(
    '/v1/namespaces/:name',
    {
      schema: PUT_SCHEMA,
      config: ADMINISTERS,
      preValidation: jsonBody('{"maxStrings": 1000}, or none'),
    },
    ({ body, headers }, reply) => {
      // A namespace has no entity tag, so no other value of the header can match.
      const mode = headers['if-none-match'] === '*' ? 'create' : 'upsert';
      // A quota that is left out is removed. The other settings stay, for callers that know only quotas.
      return configure(context, reply, { ...NO_QUOTA, ...body }, mode);
    },
  );

  app.patch<Named & { Body: Change }>(
    '/v1/namespaces/:name',
    { schema: PATCH_SCHEMA, config: ADMINISTERS, preValidation: jsonBody('{"maxStrings": 1000}') },
    ({ body }, reply) => configure(context, reply, body, 'update'),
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
