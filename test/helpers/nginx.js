import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ServerProcess } from '#dist/load/server-process.js';
import { tempDirectory } from './server.js';

/** Runs nginx on a recipe of the manual, with `ports` in place of 7070, 7071 and so on. */
export async function startNginx(recipe, ports) {
  const cwd = tempDirectory();
  chmodSync(cwd, 0o755);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${name};`,
  );
  const servers = recipe.replace(/:707(\d)/g, (_, at) => `:${ports[at]}`);
  writeFileSync(
    join(cwd, 'nginx.conf'),
    `daemon off; pid nginx.pid; error_log stderr notice; events {}
     http { access_log off; ${folders.join(' ')} ${servers} }`,
  );
  const command = ['-c', 'exec /usr/sbin/nginx -p "$0" -c nginx.conf 2>&1', cwd];
  const nginx = new ServerProcess('sh', command, /start worker process/);
  onTestFinished(() => nginx.stop());
  await nginx.ready;
  return nginx;
}
