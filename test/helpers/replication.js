/* A real primary with a synchronous standby, behind a link that can be cut. */
import { once } from 'node:events';
import { appendFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { LocalPostgres } from '#dist/load/bench/local-postgres.js';
import { sql } from './postgres.js';
import { eventually } from './server.js';

/** An address that can be moved to another port, or to none. */
export async function relayTo(port) {
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (near) => {
    if (port === undefined) return near.destroy();
    const far = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from
        .on('error', () => {})
        .on('close', () => sockets.delete(from) && to.end())
        .pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const moveTo = (next) => {
    port = next;
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => server.close() && moveTo(undefined));
  return { port: server.address().port, moveTo };
}

export const WAITING = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'";

export class Pair {
  static async create() {
    const pair = new Pair();
    [pair.primary, pair.standby] = await Promise.all([
      LocalPostgres.create(),
      LocalPostgres.create(),
    ]);
    const servers = [pair.primary, pair.standby];
    onTestFinished(() => Promise.all(servers.map((server) => server.remove())));
    pair.link = await relayTo(undefined);
    pair.hosts = servers.map(({ port }) => `127.0.0.1:${port}`).join();
    await pair.admin("CREATE ROLE app LOGIN PASSWORD 'plain'");
    await pair.admin('CREATE DATABASE app OWNER app');
    const settings =
      "synchronous_standby_names = '*'\nwal_retrieve_retry_interval = 50\nwal_keep_size = 256";
    appendFileSync(join(pair.primary.directory, 'postgresql.conf'), `\n${settings}\n`);
    await pair.rebuildStandby();
    return pair;
  }

  /** For a role with no special rights. The default is both servers, as libpq takes them. */
  storage(port) {
    const hosts = port ? `127.0.0.1:${port}` : this.hosts;
    return {
      kind: 'postgres',
      url: `postgres://app:plain@${hosts}/app${port ? '' : '?target_session_attrs=read-write'}`,
    };
  }

  admin(text, server = this.primary, database = 'postgres') {
    return sql({ url: `${server.urlOf(database)}?options=-csynchronous_commit%3Dlocal` }, text);
  }

  cut() {
    this.link.moveTo(undefined);
  }

  async mend() {
    this.link.moveTo(this.primary.port);
    const isSync = "SELECT FROM pg_stat_replication WHERE sync_state = 'sync'";
    await eventually(async () => expect(await this.admin(isSync)).toHaveLength(1));
  }

  /** Resolves once some commit waits for the standby. */
  waiting() {
    return eventually(async () => expect(await this.admin(WAITING)).not.toEqual([]));
  }

  /** Stops the primary, and makes the standby the primary. */
  async promote(how = 'crash') {
    await this.primary.stop(how);
    this.cut();
    [this.primary, this.standby] = [this.standby, this.primary];
    await this.admin('SELECT pg_promote()');
  }

  async standAlone() {
    await this.admin("ALTER SYSTEM SET synchronous_standby_names = ''");
    await this.admin('SELECT pg_reload_conf()');
  }

  /** Starts the other server, on what its directory holds, as a standby. */
  async startStandby() {
    const { directory } = this.standby;
    const { password } = new URL(this.primary.urlOf('postgres'));
    const source = `host=127.0.0.1 port=${this.link.port} user=postgres password=${password}`;
    writeFileSync(join(directory, 'standby.signal'), '');
    writeFileSync(join(directory, 'postgresql.auto.conf'), `primary_conninfo = '${source}'\n`);
    await this.standby.start();
  }

  async rebuildStandby() {
    await Promise.all([this.primary.stop('cleanly'), this.standby.stop('crash')]);
    await this.standby.copyFrom(this.primary);
    await Promise.all([this.primary.start(), this.startStandby()]);
    await this.mend();
  }
}
