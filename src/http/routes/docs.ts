import swagger from '@fastify/swagger';
import swaggerUi from '@fastify/swagger-ui';
import type { FastifyInstance, FastifySchema } from 'fastify';
import { EPOCH_HEADER } from '../../wire/wire.js';
import { object, TEXT } from '../schemas.js';

const EPOCH = { ...TEXT, description: 'Refuse the request unless the namespace has this epoch.' };

function describeRoute({ rawBody, ...schema }: FastifySchema): FastifySchema {
  const headers = schema.querystring ? { headers: object({}, { [EPOCH_HEADER]: EPOCH }) } : {};
  return { ...schema, ...headers, ...(rawBody && { body: rawBody }) };
}

/** Must come before the routes that it describes. */
export async function docsRoutes(app: FastifyInstance, version: string): Promise<void> {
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
}
