import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run, tempDirectory } from '../helpers/server.js';

test('Compose takes its file, and gives each server its certificate and its tokens as secrets', async () => {
  const passwords = join(tempDirectory(), 'env');
  writeFileSync(passwords, 'GRAFANA_PASSWORD=a\nPOSTGRES_PASSWORD=b\n');
  const flags = ['--env-file', passwords, '--profile', 'cluster', 'config', '--format', 'json'];
  const { status, stdout, stderr } = await run('docker-compose', flags, {
    cwd: join(import.meta.dirname, '../..'),
  });
  expect([status, stderr]).toEqual([0, '']);
  const { internd, node1, node2 } = JSON.parse(stdout).services;
  for (const { environment, secrets } of [internd, node1, node2]) {
    const paths = ['TLS_CERT', 'TLS_KEY', 'TOKENS_FILE'].map(
      (name) => environment[`INTERND_${name}`],
    );
    expect(secrets.map(({ source }) => `/run/secrets/${source}`)).toEqual(paths);
  }
});
