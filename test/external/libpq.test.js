/* A URL means what it means to psql, which is the oracle here. */
import { appendFileSync, chownSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { Connection } from '#dist/src/log/postgres/connection.js';
import { targetOf } from '#dist/src/log/postgres/target.js';
import { sql, usePostgres } from '../helpers/postgres.js';
import { run } from '../helpers/server.js';

const postgres = usePostgres();
const ABOUT = `SELECT concat_ws(' ', ssl, version, client_dn, current_user, current_database(), current_setting('search_path')) AS about
  FROM pg_stat_ssl WHERE pid = pg_backend_pid()`;

let fill;

beforeAll(async () => {
  const { directory, port } = postgres.server;
  const { uid, gid } = statSync(directory);
  for (const [name, subject] of [
    ['server', 'localhost'],
    ['other', 'other'],
    ['client', 'bycert'],
  ]) {
    const files = ['-keyout', `${name}.key`, '-out', `${name}.crt`];
    await run(
      'openssl',
      ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-subj', `/CN=${subject}`, ...files],
      { cwd: directory },
    );
  }
  chownSync(join(directory, 'server.key'), uid, gid);
  const roles = ['anyway', 'plainonly', 'tlsonly', 'bycert'].map(
    (name) => `CREATE ROLE ${name} LOGIN PASSWORD 'p+w:d'`,
  );
  await sql({ url: postgres.server.urlOf('postgres') }, roles.join(';'));
  const rules = ['hostnossl all plainonly', 'hostssl all tlsonly', 'host all anyway'].map(
    (rule) => `${rule} all scram-sha-256`,
  );
  writeFileSync(
    join(directory, 'pg_hba.conf'),
    [...rules, 'hostssl all bycert all cert', ''].join('\n'),
  );
  writeFileSync(join(directory, 'pgpass'), `*:${port}:*:anyway:p+w\\:d\n`, { mode: 0o600 });
  appendFileSync(join(directory, 'postgresql.conf'), "ssl = on\nssl_ca_file = 'client.crt'\n");
  await postgres.server.stop('cleanly');
  await postgres.server.start();
  fill = (text) => text.replaceAll('PORT', port).replaceAll('DIR', directory);
});

async function ours(url, environment) {
  try {
    const connection = await Connection.open(targetOf(url, environment));
    const [{ about }] = await connection.query(ABOUT).finally(() => connection.close());
    return about;
  } catch {
    return 'refused';
  }
}

const at = (user, host, query) => `postgres://${user}:p+w%3Ad@${host}:PORT/postgres?${query}`;
const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];

const CASES = [
  ...MODES.flatMap((mode) => [
    ...['anyway', 'plainonly', 'tlsonly'].map((user) => [at(user, 'localhost', `sslmode=${mode}`)]),
    ...['localhost', '127.0.0.1'].flatMap((host) =>
      ['server', 'other'].map((root) => [
        at('anyway', host, `sslmode=${mode}&sslrootcert=DIR/${root}.crt`),
      ]),
    ),
    [at('anyway', 'localhost', ''), { PGSSLMODE: mode }],
  ]),
  ...[
    '',
    'sslmod=require',
    'sslmode=requier',
    'requiressl=1',
    'ssl_max_protocol_version=TLSv1.2',
    'channel_binding=require',
    'channel_binding=require&sslmode=disable',
    'gssencmode=require',
    'target_session_attrs=read-write',
    'target_session_attrs=read-write&options=-cdefault_transaction_read_only%3Don',
    'target_session_attrs=standby',
    'options=-c%20search_path%3Dmine',
    'dbname=template1&user=tlsonly',
    'hostaddr=127.0.0.1&sslmode=verify-full&sslrootcert=DIR/server.crt',
    'port=1',
    'connect_timeout=soon',
  ].map((query) => [at('anyway', 'localhost', query)]),
  [at('bycert', 'localhost', 'sslcert=DIR/client.crt&sslkey=DIR/client.key')],
  [at('bycert', 'localhost', 'sslmode=require')],
  [at('anyway', '127.0.0.1:1,[::1]:1,localhost', '')],
  [at('anyway', 'localhost', 'sslmode=disable'), { PGSSLMODE: 'require' }],
  [at('anyway', 'localhost', ''), { PGSSLMODE: 'requier' }],
  [at('anyway', 'localhost', ''), { PGREQUIRESSL: '1' }],
  ['postgres://anyway@localhost:PORT/postgres?password=p+w:d'],
  ['postgres://anyway@localhost:PORT/postgres?passfile=DIR/pgpass'],
  [
    'postgresql:///postgres?host=127.0.0.1,127.0.0.1&port=1,PORT',
    { PGUSER: 'anyway', PGPASSWORD: 'p+w:d' },
  ],
  ['postgresql://', { PGHOST: 'localhost', PGPORT: '1', PGUSER: 'anyway' }],
];

test('each URL connects as it does in psql, or is refused by both', async () => {
  const outcomes = new Set();
  for (const [template, variables = {}] of CASES) {
    const url = fill(template);
    const { status, stdout } = await run('psql', ['-XAtw', '-c', ABOUT, url], {
      env: { PATH: process.env.PATH, ...variables },
    });
    const expected = status === 0 ? stdout.trim() : 'refused';
    expect(await ours(url, variables), `${template} ${JSON.stringify(variables)}`).toBe(expected);
    outcomes.add(expected[0]);
  }
  expect([...outcomes].sort()).toEqual(['f', 'r', 't']);
});

test.each([
  ['sslmode=no-verify', /^t /],
  ['ssl=no-verify', /^t /],
  ['ssl=true&sslrootcert=DIR/server.crt', /^t /],
  ['ssl=true', /refused/],
  ['ssl=0', /^f /],
  ['sslmode=require&uselibpqcompat=true&schema=public&pgbouncer=true', /^t /],
  ['require_auth=scram-sha-256', /^t /],
  ['require_auth=!scram-sha-256', /refused/],
])('%s, which this psql does not know, keeps its own meaning', async (query, expected) => {
  expect(await ours(fill(at('anyway', 'localhost', query)), {})).toMatch(expected);
});
