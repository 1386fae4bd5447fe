/* Where and how to connect: each of libpq's parameters is honoured, or refused by name. */
import { existsSync, readFileSync, statSync } from 'node:fs';
import { isIP } from 'node:net';
import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';
import type { ClientConfig } from 'pg';
import { TIMEOUTS } from './settings.js';
import { type Tls, tlsOf } from './tls.js';
import { type Name, Parameters } from './url.js';

const DEFAULT_PORT = 5432;
const SOCKET_DIRECTORIES = ['/var/run/postgresql', '/tmp'];
const AUTH_METHODS = ['password', 'md5', 'gss', 'sspi', 'scram-sha-256', 'oauth', 'none'];

/** With several hosts, a silent one must not keep the node from the next. */
const DEFAULT_CONNECT_MS = 2_000;
const FAILOVER_CONNECT_MS = 1_000;

const UNSUPPORTED: readonly Name[] = [
  'service',
  'requirepeer',
  'sslcrldir',
  'sslkeylogfile',
  'scram_client_key',
  'scram_server_key',
  'oauth_issuer',
  'oauth_client_id',
  'oauth_client_secret',
  'oauth_scope',
];

/** Only these values ask for nothing that we lack. */
const ONLY: Partial<Record<Name, string[]>> = {
  gssencmode: ['disable', 'prefer'],
  replication: ['false', 'off', 'no', '0'],
  sslsni: ['1'],
  min_protocol_version: ['3.0'],
};

/** Node has no such socket options. The node's own timers find a dead connection sooner. */
const NO_EFFECT: readonly Name[] = ['keepalives_interval', 'keepalives_count', 'tcp_user_timeout'];

export interface Host {
  /** A name, an address, or the directory of a socket. */
  readonly address: string;
  /** What its certificate must be for. */
  readonly name: string;
  readonly port: number;
}

export interface Target {
  readonly hosts: readonly Host[];
  readonly config: ClientConfig;
  readonly passwordFor: (host: Host) => string | undefined;
  readonly tls: Tls;
  readonly connectMs: number;
  readonly allowsAuth: (method: string) => boolean;
  readonly channelBinding: 'disable' | 'prefer' | 'require';
  readonly needsWritable: boolean;
  readonly isShuffled: boolean;
  /** Whether the URL or PGOPTIONS says which schema the store is in. */
  readonly namesSchema: boolean;
  /** The server's timeouts that the URL or PGOPTIONS sets. */
  readonly chosenTimeouts: readonly string[];
  readonly warnings: readonly string[];
}

function hostsOf(parameters: Parameters): Host[] {
  const [names, addresses, ports] = (['host', 'hostaddr', 'port'] as const).map(
    (name) => parameters.get(name)?.split(',') ?? [],
  );
  const count = Math.max(names.length, addresses.length, 1);
  if (names.length > 0 && addresses.length > 0 && names.length !== addresses.length) {
    throw parameters.refusal('hostaddr', 'must have one address for each host');
  }
  if (ports.length > 1 && ports.length !== count)
    throw parameters.refusal('port', 'must be one port, or one for each host');
  return Array.from({ length: count }, (_, index) => {
    const port = Number(ports.at(ports.length > 1 ? index : 0) || DEFAULT_PORT);
    if (!(Number.isInteger(port) && port > 0 && port < 65_536))
      throw parameters.refusal('port', 'must be from 1 to 65535');
    const numeric = addresses.at(index);
    if (numeric && !isIP(numeric)) throw parameters.refusal('hostaddr', 'must be an IP address');
    const usual = (): string =>
      SOCKET_DIRECTORIES.find((each) => existsSync(`${each}/.s.PGSQL.${port}`)) ?? 'localhost';
    const name = names.at(index) || numeric || usual();
    return { address: numeric || name, name, port };
  });
}

/** As libpq does, it passes over a file that others can read. */
function passwordInFile(path: string, wanted: readonly string[]): string | undefined {
  if (!existsSync(path) || (statSync(path).mode & 0o077) !== 0) return undefined;
  const unescaped = (field: string): string => field.replace(/\\(.)/g, '$1');
  for (const line of readFileSync(path, 'utf8').split(/\r?\n/)) {
    const fields = Array.from(`${line}:`.matchAll(/((?:\\.|[^:\\])*):/g), ([, field]) => field);
    const matches = wanted.every(
      (value, at) => fields[at] === '*' || unescaped(fields[at] ?? '') === value,
    );
    if (matches && fields.length > wanted.length) return unescaped(fields[wanted.length]);
  }
  return undefined;
}

function authRuleOf(parameters: Parameters): (method: string) => boolean {
  const listed = parameters.get('require_auth')?.split(',');
  if (!listed) return () => true;
  const isNegated = listed[0].startsWith('!');
  if (
    !listed.every((each) =>
      AUTH_METHODS.some((method) => each === (isNegated ? `!${method}` : method)),
    )
  ) {
    throw parameters.refusal(
      'require_auth',
      `must list some of ${AUTH_METHODS.join(', ')}, all with ! or none`,
    );
  }
  return (method) => (isNegated ? !listed.includes(`!${method}`) : listed.includes(method));
}

function isChosen(parameters: Parameters, timeout: (typeof TIMEOUTS)[number]): boolean {
  const options = parameters.get('options')?.toLowerCase().replaceAll('-', '_');
  if (options?.includes(timeout)) return true;
  // The driver does not send a zero.
  return timeout !== 'transaction_timeout' && Boolean(parameters.wholeNumber(timeout));
}

/** Throws PostgresUrlError. */
export function targetOf(url: string, environment = process.env): Target {
  const parameters = new Parameters(url, environment);
  const get = (name: Name): string | undefined => parameters.get(name);
  for (const name of UNSUPPORTED) {
    if (get(name) !== undefined)
      throw parameters.refusal(name, 'is not supported by internd; remove it');
  }
  for (const [name, allowed] of Object.entries(ONLY)) parameters.choice(name as Name, allowed);
  const ignored = NO_EFFECT.filter((name) => parameters.wholeNumber(name) !== undefined);

  const hosts = hostsOf(parameters);
  const user = get('user') ?? environment.USER ?? userInfo().username;
  const database = get('dbname') ?? user;
  const passfile = get('passfile') ?? join(homedir(), '.pgpass');
  const connectSeconds = parameters.wholeNumber('connect_timeout') ?? 0;
  // Every node writes, so the other values could only pick a server that it can't use.
  const attributes = parameters.choice('target_session_attrs', ['any', 'read-write', 'primary']);
  return {
    hosts,
    config: {
      user,
      database,
      options: get('options'),
      application_name: get('application_name') ?? get('fallback_application_name') ?? 'internd',
      keepAlive: parameters.wholeNumber('keepalives') !== 0,
      keepAliveInitialDelayMillis: 1000 * (parameters.wholeNumber('keepalives_idle') ?? 0),
      statement_timeout: parameters.wholeNumber('statement_timeout'),
      query_timeout: parameters.wholeNumber('query_timeout'),
      lock_timeout: parameters.wholeNumber('lock_timeout'),
      idle_in_transaction_session_timeout: parameters.wholeNumber(
        'idle_in_transaction_session_timeout',
      ),
    },
    passwordFor: ({ name, port }) =>
      get('password') ??
      passwordInFile(passfile, [
        SOCKET_DIRECTORIES.includes(name) ? 'localhost' : name,
        String(port),
        database,
        user,
      ]),
    tls: tlsOf(parameters),
    connectMs:
      connectSeconds > 0
        ? 1000 * connectSeconds
        : hosts.length > 1
          ? FAILOVER_CONNECT_MS
          : DEFAULT_CONNECT_MS,
    allowsAuth: authRuleOf(parameters),
    channelBinding:
      parameters.choice('channel_binding', ['disable', 'prefer', 'require']) ?? 'prefer',
    needsWritable: attributes === 'read-write',
    isShuffled: parameters.choice('load_balance_hosts', ['disable', 'random']) === 'random',
    namesSchema: /search[_-]path/i.test(get('options') ?? ''),
    chosenTimeouts: TIMEOUTS.filter((name) => isChosen(parameters, name)),
    warnings: [
      ...parameters.warnings,
      ...ignored.map((name) => `${name}, in --postgres, has no effect here.`),
    ],
  };
}
