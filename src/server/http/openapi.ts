/* The OpenAPI document, and the page that shows it. */
import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import Fastify, { type FastifyInstance, type FastifySchema, type RouteOptions } from 'fastify';
import { EPOCH_HEADER } from '../../wire/wire.js';
import type { RouteContext } from './context.js';
import { answerErrors } from './errors.js';
import { object, TEXT } from './schemas.js';
import { COMPILERS } from './validation.js';

export type DescribedRoute = Pick<RouteOptions, 'method' | 'url' | 'schema'>;

const EPOCH = { ...TEXT, description: 'Refuse the request unless the namespace has this epoch.' };

function describeRoute({ rawBody, ...schema }: FastifySchema): FastifySchema {
  const headers = schema.querystring ? { headers: object({}, { [EPOCH_HEADER]: EPOCH }) } : {};
  return { ...schema, ...headers, ...(rawBody && { body: rawBody }) };
}

/** An app that never listens. It has the routes only to describe them, and is sent no request for one. */
export async function buildDocsApp(
  routes: readonly DescribedRoute[],
  version: string,
  fail: RouteContext['fail'],
): Promise<FastifyInstance> {
  const app = Fastify({ schemaController: { compilersFactory: COMPILERS } });
  answerErrors(app, fail);
  await app.register(swagger, {
    openapi: {
      openapi: '3.1.0',
      info: {
        title: 'internd',
        version,
        description: 'Strings in, dense ids that never change out.',
      },
      components: { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
      security: [{ token: [] }, {}],
    },
    transform: ({ schema, url }) => ({ schema: schema && describeRoute(schema), url }),
  });
  await app.register(swaggerUi, {
    routePrefix: '/docs',
    staticCSP:
      "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
    uiConfig: { layout: 'BaseLayout', validatorUrl: null },
    theme: { title: 'internd API' },
  });
  app.get('/openapi.json', { schema: { hide: true } }, () => app.swagger());
  for (const route of routes)
    app.route({
      ...route,
      exposeHeadRoute: false,
      handler: (_request, reply) => reply.callNotFound(),
    });
  await app.ready();
  return app;
}
