import { connect, isIP } from 'node:net';
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import { messageOf } from '../../wire/errors.js';
import {
  BEGIN,
  NO_OVERRIDES,
  overridesFor,
  SESSION_SETTINGS,
  type SessionSettings,
} from './settings.js';
import type { Host, Target } from './target.js';
import pg from 'pg';

export const STANDBY_PROBLEM =
  'the server is a standby, in recovery, and internd needs the primary';

/** The protocol's CancelRequest: its length, its code, and the backend's id and key. */
const CANCEL_BYTES = 16;
const CANCEL_CODE = 80_877_102;
const CANCEL_TIMEOUT_MS = 2_000;

const ABOUT_SERVER = `SET LOCAL statement_timeout = 0; SELECT pg_is_in_recovery() AS standby,
  current_setting('transaction_read_only')::boolean AS read_only, ${SESSION_SETTINGS}`;

interface AboutServer {
  standby: boolean;
  read_only: boolean;
  settings: SessionSettings;
}

/** What `pg` has, and its types do not name. */
interface Internals {
  readonly processID: number;
  readonly secretKey: number;
  ref(): void;
  unref(): void;
}

/** The host could not be reached, or is not the one wanted, so no other sslmode would help. */
class WrongHostError extends Error {}

function ignore(): void {
  // A connection's error also fails its query, or is met when it is next used.
}

/**
 * PostgreSQL says with a mere warning that a commit has stopped waiting for its standby. The code
 * of that warning, 01000, is shared by many harmless ones, so it is told by its source file. The
 * code decides only where a proxy has left the file out.
 */
function isUnconfirmedCommit({ code, file }: { code?: string; file?: string }): boolean {
  return code?.startsWith('57') === true || (file ? file.endsWith('syncrep.c') : code === '01000');
}

/** One connection to the primary. */
export class Connection {
  isOpen = true;
  private isBusy = false;
  private isUnconfirmed = false;
  private overrides = NO_OVERRIDES;

  private constructor(
    private readonly client: pg.Client,
    readonly host: Host,
  ) {
    client.on('error', ignore).on('end', () => (this.isOpen = false));
  }

  /** Tries the hosts in turn, the one that last worked first, each with the sslmode's attempts. */
  static async open(target: Target, lastHost: Host | undefined): Promise<Connection> {
    const others = target.hosts.filter((host) => host !== lastHost);
    if (target.isShuffled)
      others.push(...others.splice(0, Math.floor(Math.random() * others.length)));
    const problems = new Set<string>();
    for (const host of lastHost ? [lastHost, ...others] : others) {
      const isSocket = host.address.startsWith('/');
      for (const ssl of isSocket ? ([false] as const) : target.tls.attempts) {
        try {
          return await Connection.attempt(target, host, ssl);
        } catch (error) {
          const isExpected =
            target.tls.attempts.length > 1 && /does not support SSL/.test(messageOf(error));
          if (!isExpected) problems.add(messageOf(error));
          if (error instanceof WrongHostError) break;
        }
      }
    }
    throw new Error([...problems].join('; '));
  }

  private static async attempt(
    target: Target,
    host: Host,
    ssl: ConnectionOptions | false,
  ): Promise<Connection> {
    const { tls, channelBinding } = target;
    const config = {
      ...target.config,
      host: host.address,
      port: host.port,
      ssl: ssl && {
        ...ssl,
        ...(isIP(host.name) === 0 && { servername: host.name }),
        checkServerIdentity: (_name, certificate) =>
          tls.checksName ? checkServerIdentity(host.name, certificate) : undefined,
      },
      sslnegotiation: ssl && tls.isDirect ? 'direct' : 'postgres',
      enableChannelBinding: ssl !== false && channelBinding !== 'disable',
      // It is asked for only once the server has named its method, so a wrong one never gets it.
      password: () => {
        checkMethod();
        const password = target.passwordFor(host);
        if (password === undefined)
          throw new Error('the server asks for a password, and none was given');
        return password;
      },
    } satisfies pg.ClientConfig & Record<string, unknown>;
    const client = new pg.Client(config);
    const connection = new Connection(client, host);
    const checkMethod = watchAuthentication(client, target, ssl !== false);
    let isReached = false;
    client.connection.once('connect', () => (isReached = true));
    const timer = setTimeout(() => {
      isReached = false;
      client.connection.stream.destroy(new Error(`no answer in ${target.connectMs} ms`));
    }, target.connectMs);
    try {
      await client.connect();
      checkMethod(true);
      await connection.start(target);
      return connection;
    } catch (error) {
      connection.close();
      throw isReached ? error : new WrongHostError(messageOf(error));
    } finally {
      clearTimeout(timer);
    }
  }

  /** Fails, with the outcome unknown, if it commits without its standby's word. */
  async query<Row extends object>(text: string, values?: unknown[]): Promise<Row[]> {
    const { begin, isForEveryStatement } = this.overrides;
    if (text.startsWith(BEGIN)) return this.send(begin + text.slice(BEGIN.length));
    if (!isForEveryStatement || this.client.getTransactionStatus() !== 'I')
      return this.send(text, values);
    await this.send(begin);
    const rows = await this.send<Row>(text, values);
    await this.send('COMMIT');
    return rows;
  }

  /** An idle one does not keep the process alive. */
  setIdle(isIdle: boolean): this {
    (this.client as unknown as Internals)[isIdle ? 'unref' : 'ref']();
    return this;
  }

  /** Rolls back what it has begun. A backend that waits does not notice a hang-up, so it is told. */
  close(): void {
    const { stream } = this.client.connection;
    if (this.isOpen && this.isBusy) this.cancel();
    else if (this.isOpen) this.client.end().catch(ignore);
    this.isOpen = false;
    setImmediate(() => stream.destroy());
  }

  /** Checks the server that we have logged in to, and reads its settings. */
  private async start(target: Target): Promise<void> {
    const [server] = await this.send<AboutServer>(ABOUT_SERVER);
    if (server.standby) throw new WrongHostError(STANDBY_PROBLEM);
    if (server.read_only && target.needsWritable)
      throw new WrongHostError('the session is read-only');
    this.overrides = overridesFor(server.settings, target.chosenTimeouts);
    // A warning at login, such as one about a collation's version, is not about a commit.
    this.client.on('notice', (notice) => (this.isUnconfirmed ||= isUnconfirmedCommit(notice)));
  }

  /** Of several statements, the rows are the last one's. */
  private async send<Row extends object>(text: string, values?: unknown[]): Promise<Row[]> {
    this.isBusy = true;
    const results = [
      await this.client.query<Row>(text, values).finally(() => (this.isBusy = false)),
    ].flat();
    if (this.isUnconfirmed) throw new Error('a commit stopped waiting for its standby');
    return results[results.length - 1].rows;
  }

  private cancel(): void {
    const { address, port } = this.host;
    const { processID, secretKey } = this.client as unknown as Internals;
    const request = Buffer.alloc(CANCEL_BYTES);
    [CANCEL_BYTES, CANCEL_CODE, processID, secretKey].forEach((word, at) =>
      request.writeInt32BE(word, 4 * at),
    );
    const socket = address.startsWith('/')
      ? connect(`${address}/.s.PGSQL.${port}`)
      : connect(port, address);
    // The server hangs up when it has acted. A pooler drops the request if we do so first.
    socket.on('error', ignore).setTimeout(CANCEL_TIMEOUT_MS, () => socket.destroy());
    socket.resume().write(request);
  }
}

/** Returns what throws unless the method so far is one that require_auth and channel_binding allow. */
function watchAuthentication(
  client: pg.Client,
  target: Target,
  isEncrypted: boolean,
): (isDone?: boolean) => void {
  let method = 'none';
  let isBound = false;
  let isProved = true;
  const { connection } = client;
  connection.on('authenticationCleartextPassword', () => (method = 'password'));
  connection.on('authenticationMD5Password', () => (method = 'md5'));
  connection.on('authenticationSASLFinal', () => (isProved = true));
  connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    method = 'scram-sha-256';
    isProved = false;
    isBound = isEncrypted && mechanisms.includes('SCRAM-SHA-256-PLUS');
  });
  return (isDone = false) => {
    if (isDone && !isProved) throw new Error('the server did not finish its part of SCRAM');
    if (!target.allowsAuth(method))
      throw new Error(`require_auth does not allow the server's method, ${method}`);
    if (target.channelBinding === 'require' && !(isBound && method === 'scram-sha-256')) {
      throw new Error('channel_binding is require, and the server does not offer it');
    }
  };
}
