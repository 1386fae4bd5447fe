/*
 * Reads a URL, and the PG* variables, into libpq's parameters. No message repeats the URL or a
 * value, which may hold a password.
 */
import { distance } from 'fastest-levenshtein';

export class PostgresUrlError extends Error {
  override readonly name = 'PostgresUrlError';
}

/** libpq's parameters, and their variables. */
const VARIABLES = {
  host: 'PGHOST',
  hostaddr: 'PGHOSTADDR',
  port: 'PGPORT',
  dbname: 'PGDATABASE',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  passfile: 'PGPASSFILE',
  require_auth: 'PGREQUIREAUTH',
  channel_binding: 'PGCHANNELBINDING',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  client_encoding: 'PGCLIENTENCODING',
  options: 'PGOPTIONS',
  application_name: 'PGAPPNAME',
  fallback_application_name: '',
  keepalives: '',
  keepalives_idle: '',
  keepalives_interval: '',
  keepalives_count: '',
  tcp_user_timeout: '',
  replication: '',
  gssencmode: 'PGGSSENCMODE',
  sslmode: 'PGSSLMODE',
  requiressl: 'PGREQUIRESSL',
  sslnegotiation: 'PGSSLNEGOTIATION',
  sslcompression: 'PGSSLCOMPRESSION',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslkeylogfile: '',
  sslpassword: '',
  sslcertmode: 'PGSSLCERTMODE',
  sslrootcert: 'PGSSLROOTCERT',
  sslcrl: 'PGSSLCRL',
  sslcrldir: 'PGSSLCRLDIR',
  sslsni: 'PGSSLSNI',
  requirepeer: 'PGREQUIREPEER',
  ssl_min_protocol_version: 'PGSSLMINPROTOCOLVERSION',
  ssl_max_protocol_version: 'PGSSLMAXPROTOCOLVERSION',
  min_protocol_version: 'PGMINPROTOCOLVERSION',
  max_protocol_version: 'PGMAXPROTOCOLVERSION',
  krbsrvname: 'PGKRBSRVNAME',
  gsslib: 'PGGSSLIB',
  gssdelegation: 'PGGSSDELEGATION',
  scram_client_key: '',
  scram_server_key: '',
  service: 'PGSERVICE',
  target_session_attrs: 'PGTARGETSESSIONATTRS',
  load_balance_hosts: 'PGLOADBALANCEHOSTS',
  oauth_issuer: '',
  oauth_client_id: '',
  oauth_client_secret: '',
  oauth_scope: '',
  // The `pg` package's own.
  ssl: '',
  uselibpqcompat: '',
  statement_timeout: '',
  query_timeout: '',
  lock_timeout: '',
  idle_in_transaction_session_timeout: '',
} as const;

export type Name = keyof typeof VARIABLES;

const NAMES = Object.keys(VARIABLES) as Name[];
const URL_PARTS = /^postgres(?:ql)?:\/\/(?:([^/]*)@)?([^/?]*)(?:\/([^?]*))?(?:\?(.*))?$/s;
const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^:[\]]*))(?::(\d*))?$/;

/** A lone % stands for itself, as `pg` has it. */
function decoded(text: string): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
}

function nearMissOf(name: string): Name | undefined {
  const bare = (each: string): string => each.toLowerCase().replace(/[^a-z]/g, '');
  const gaps = NAMES.map((each) => distance(bare(name), bare(each)));
  const least = Math.min(...gaps);
  const isSwap = (each: Name): boolean =>
    [...bare(each)].sort().join() === [...bare(name)].sort().join();
  const nearest = NAMES[gaps.indexOf(least)];
  return least <= (nearest.length > 6 ? 2 : 1) ? nearest : NAMES.find(isSwap);
}

export class Parameters {
  readonly warnings: string[] = [];
  private readonly given = new Map<Name, string>();

  constructor(
    url: string,
    private readonly environment: NodeJS.ProcessEnv,
  ) {
    const [, credentials = '', hosts, database = '', query = ''] = URL_PARTS.exec(url) ?? [];
    const addresses = hosts?.split(',').map((each) => HOST_AND_PORT.exec(each));
    if (!addresses?.every((each) => each !== null)) {
      throw new PostgresUrlError(
        '--postgres must be a URL like postgres://USER:PASSWORD@HOST:PORT/DATABASE. Percent-encode any / in the password.',
      );
    }
    const [user, ...password] = credentials.split(':');
    const host = addresses.map((each) => each[1] ?? each[2]).join();
    const port = addresses.map((each) => each[3] ?? '').join();
    for (const [name, value] of Object.entries({
      user,
      password: password.join(':'),
      host,
      port,
      dbname: database,
    })) {
      if (value !== '') this.given.set(name as Name, decoded(value));
    }
    for (const pair of query.split('&').filter(Boolean)) this.add(pair);
  }

  /** The URL wins over the environment. */
  get(name: Name): string | undefined {
    const value = this.given.get(name) ?? this.environment[VARIABLES[name]];
    return value === '' ? undefined : value;
  }

  isInUrl(name: Name): boolean {
    return this.given.has(name);
  }

  /** One of `allowed`, or undefined if it is not set. */
  choice<Value extends string>(name: Name, allowed: readonly Value[]): Value | undefined {
    const value = this.get(name) as Value | undefined;
    if (value === undefined || allowed.includes(value)) return value;
    throw this.refusal(name, `must be ${allowed.length > 1 ? 'one of ' : ''}${allowed.join(', ')}`);
  }

  wholeNumber(name: Name): number | undefined {
    const value = this.get(name);
    if (value === undefined || /^\s*-?\d{1,9}\s*$/.test(value))
      return value === undefined ? value : Number(value);
    throw this.refusal(name, 'must be a whole number');
  }

  refusal(name: Name, problem: string): PostgresUrlError {
    const where = this.isInUrl(name)
      ? `${name}, in --postgres,`
      : `${VARIABLES[name] || name} (${name})`;
    return new PostgresUrlError(`${where} ${problem}.`);
  }

  private add(pair: string): void {
    const [escapedName, ...rest] = pair.split('=');
    const name = decoded(escapedName);
    const value = rest.join('=');
    if (NAMES.includes(name as Name)) {
      if (rest.length === 0)
        throw new PostgresUrlError(`${name}, in --postgres, needs "=" and a value.`);
      // Options are parted by spaces, which URLSearchParams writes as +.
      this.given.set(
        name as Name,
        decoded(name === 'options' ? value.replaceAll('+', ' ') : value),
      );
      return;
    }
    const meant = nearMissOf(name);
    const shown = /^[\w.-]{1,40}$/.test(name) && rest.length > 0 ? `"${name}"` : 'of that spelling';
    if (meant)
      throw new PostgresUrlError(`--postgres has no parameter ${shown}. Did you mean ${meant}?`);
    this.warnings.push(`--postgres has no parameter ${shown}, so it is ignored.`);
  }
}
