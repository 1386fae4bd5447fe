/* A follower as the manual describes one: it keeps a copy of a namespace in PostgreSQL. */
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { sql } from './postgres.js';

/** The keys refuse an id that comes twice, and a string that comes again before its old id has gone. */
const TABLES = `CREATE TABLE copy (id integer PRIMARY KEY, string text UNIQUE NOT NULL);
  CREATE TABLE progress AS SELECT '' AS cursor`;

/** Splits the changes into runs of one kind, in their order. */
function runsOf(changes) {
  const runs = [];
  for (const change of changes) {
    const isDelete = change.string === null;
    if (runs.at(-1)?.isDelete !== isDelete) runs.push({ isDelete, changes: [] });
    runs.at(-1).changes.push(change);
  }
  return runs;
}

async function apply(client, { changes, cursor }) {
  const given = 'json_to_recordset($1) AS change (id integer, string text, count integer)';
  const insert = `INSERT INTO copy SELECT id, string FROM ${given}`;
  const remove = `DELETE FROM copy WHERE id IN
    (SELECT generate_series(id, id + coalesce(count, 1) - 1) FROM ${given})`;
  await client.query('BEGIN');
  for (const run of runsOf(changes))
    await client.query(run.isDelete ? remove : insert, [JSON.stringify(run.changes)]);
  await client.query('UPDATE progress SET cursor = $1', [cursor]);
  await client.query('COMMIT');
}

/** `call` runs a request on a server, and tries again while that is down. */
export async function followInto(database, namespace, call) {
  const client = new pg.Client(database.url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(TABLES);
  let isFollowing = true;
  const following = (async () => {
    while (isFollowing) {
      const [{ cursor }] = (await client.query('SELECT cursor FROM progress')).rows;
      const query = new URLSearchParams({ namespace, cursor, wait: 1 });
      await apply(client, (await call((api) => api.ok('GET', `/v1/changes?${query}`))).json);
    }
  })();
  // A failure is reported by `rows` and `stop`.
  following.catch(() => {});
  return {
    rows: () => Promise.race([following, sql(database, 'SELECT id, string FROM copy ORDER BY id')]),
    stop() {
      isFollowing = false;
      return following;
    },
  };
}
