import type { FastifyInstance } from 'fastify';
import { lazily } from '../../../wire/installed.js';
import type { RouteContext } from '../context.js';
import { buildDocument, type DescribedRoute } from '../openapi/document.js';
import { buildDocsApp } from '../openapi/page.js';

/** Must come before the routes that it describes. */
export function docsRoutes(app: FastifyInstance, { fail }: RouteContext, version: string): void {
  const routes: DescribedRoute[] = [];
  const options = { config: { permission: 'page' } } as const;
  let document: ReturnType<typeof buildDocument> | undefined;
  const describe = (): NonNullable<typeof document> =>
    (document ??= buildDocument(routes, version));
  // The page's libraries would take a fifth of every start, so its first request loads them.
  const docs = lazily(() => buildDocsApp(describe(), fail));

  app.get('/openapi.json', options, describe);
  for (const url of ['/docs', '/docs/*']) {
    app.get(url, options, async (request, reply) => {
      (await docs()).routing(request.raw, reply.hijack().raw);
    });
  }
  app.addHook('onRoute', ({ method, url, schema, config = {} }) => {
    if (method === 'HEAD' || config.permission === 'page') return;
    if (!schema?.operationId || !schema.tags || !schema.summary || !schema.response)
      throw new Error(`The route ${url} needs an operationId, tags, a summary and a response.`);
    routes.push({ method: String(method), url, schema, config });
  });
}
