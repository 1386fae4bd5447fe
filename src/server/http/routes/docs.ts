import type { FastifyInstance } from 'fastify';
import type { RouteContext } from '../context.js';
import type { DescribedRoute } from '../openapi.js';

/**
 * Must come before the routes that it describes. The first request for the docs loads them, since
 * their libraries would take a fifth of every start.
 */
export function docsRoutes(app: FastifyInstance, { fail }: RouteContext, version: string): void {
  const routes: DescribedRoute[] = [];
  let docs: Promise<FastifyInstance> | undefined;
  const options = { config: { permission: 'page' } } as const;
  for (const url of ['/docs', '/docs/*', '/openapi.json']) {
    app.get(url, options, async (request, reply) => {
      docs ??= import('../openapi.js').then(({ buildDocsApp }) =>
        buildDocsApp(routes, version, fail),
      );
      (await docs).routing(request.raw, reply.hijack().raw);
    });
  }
  app.addHook('onRoute', ({ method, url, schema }) => {
    if (method !== 'HEAD' && !schema?.hide) routes.push({ method, url, schema });
  });
}
