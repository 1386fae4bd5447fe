/* For the tests of `import` and `export`. */
import { expect } from 'vitest';
import { cli, serve, tempDirectory } from './server.js';

/** A server, and a way to run commands against it in a directory of their own. */
export async function setUp(config) {
  const [api, cwd] = [await serve(config), tempDirectory()];
  const command = (args, input) => cli([...args.split(' '), '--url', api.url], { input, cwd });
  return { api, cwd, command };
}

export const csv = (...rows) => ['id,string', ...rows, ''].join('\n');
export const refused = (cause) => ({
  status: 1,
  stdout: '',
  stderr: expect.stringContaining(cause),
});
