/* The page that shows the OpenAPI document. */
import type Swagger from '@fastify/swagger';
import type SwaggerUi from '@fastify/swagger-ui';
import Fastify, { type FastifyInstance } from 'fastify';
import { requireDependency } from '../../../wire/installed.js';
import type { RouteContext } from '../context.js';
import { answerErrors } from '../errors.js';
import type { Schema } from '../schemas.js';
import { COMPILERS } from '../validation.js';

/** An app that never listens. The server hands it the requests for /docs. */
export async function buildDocsApp(
  document: Schema,
  fail: RouteContext['fail'],
): Promise<FastifyInstance> {
  const swagger = requireDependency<typeof Swagger>('@fastify/swagger');
  const swaggerUi = requireDependency<typeof SwaggerUi>('@fastify/swagger-ui');
  const app = Fastify({ schemaController: { compilersFactory: COMPILERS } });
  answerErrors(app, fail);
  await app.register(swagger, { mode: 'static', specification: { document: document as never } });
  await app.register(swaggerUi, {
    routePrefix: '/docs',
    staticCSP:
      "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'",
    uiConfig: { layout: 'BaseLayout', validatorUrl: null },
    theme: { title: 'internd API' },
  });
  await app.ready();
  return app;
}
