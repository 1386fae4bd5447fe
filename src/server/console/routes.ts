import { readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { extname } from 'node:path';
import type { FastifyInstance } from 'fastify';

const PAGE = new URL('page/', import.meta.url);

const TYPES: Partial<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.mjs': 'text/javascript; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** Trusted types make the browser refuse any string as markup, so a user's string stays text. */
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors'].map((name) => `${name} 'none'`),
  "require-trusted-types-for 'script'",
].join('; ');

/** The files hold no data, so they need no token. The page asks for one when the API does. */
export function consoleRoutes(app: FastifyInstance): void {
  const serve = (path: string, file: string | URL): void => {
    const headers = {
      'content-type': TYPES[extname(String(file))],
      'content-security-policy': POLICY,
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-cache',
    };
    app.get(
      path,
      { schema: { hide: true }, config: { permission: 'page' } },
      async (_request, reply) => reply.headers(headers).send(await readFile(file)),
    );
  };
  for (const name of readdirSync(PAGE).filter((each) => extname(each) in TYPES)) {
    serve(name === 'index.html' ? '/' : `/console/${name}`, new URL(name, PAGE));
  }
  const require = createRequire(import.meta.url);
  serve('/console/preact.js', require.resolve('preact'));
  serve('/console/uplot.js', require.resolve('uplot/dist/uPlot.esm.js'));
  serve('/console/uplot.css', require.resolve('uplot/dist/uPlot.min.css'));
}
