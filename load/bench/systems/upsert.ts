import pg from 'pg';
import { indexes } from '../../lists.js';
import type { LocalPostgres } from '../local-postgres.js';
import { timeLanes } from '../wire.js';
import { CONNECTIONS, type System } from './system.js';

/** Both indexes are needed, to go each way. The "C" collation compares bytes, the fastest way. */
const CREATE = `CREATE TABLE strings (
  id integer GENERATED ALWAYS AS IDENTITY (START 0 MINVALUE 0) PRIMARY KEY,
  string text COLLATE "C" NOT NULL UNIQUE
)`;

/** Each answers with one value, so that the driver has no rows to build. */
const UPSERT = `
  WITH input AS (SELECT * FROM unnest($1::text[]) WITH ORDINALITY AS input (string, place)),
  added AS (
    INSERT INTO strings (string) SELECT string FROM input
    ON CONFLICT (string) DO NOTHING RETURNING id, string
  )
  SELECT string_agg(
    coalesce(added.id, (SELECT id FROM strings WHERE strings.string = input.string))::text,
    ',' ORDER BY place
  ) AS ids FROM input LEFT JOIN added USING (string)`;

const SELECT = `
  SELECT string_agg(
    (SELECT id FROM strings WHERE strings.string = input.string)::text, ',' ORDER BY place
  ) AS ids FROM unnest($1::text[]) WITH ORDINALITY AS input (string, place)`;

function arrayLiteral(strings: readonly string[]): string {
  return `{${strings.map((string) => `"${string.replace(/["\\]/g, '\\$&')}"`).join(',')}}`;
}

export function postgresUpsert(postgres: LocalPostgres): System {
  return {
    name: 'PostgreSQL upsert',
    async start() {
      const url = await postgres.newDatabase();
      const clients = indexes(CONNECTIONS).map(() => new pg.Client(url));
      await Promise.all(clients.map((client) => client.connect()));
      await clients[0].query(CREATE);
      return {
        port: postgres.port,
        build(pass, batches) {
          const text = pass === 'new' ? UPSERT : SELECT;
          const queries = batches.map((each) => ({
            name: pass,
            text,
            values: [arrayLiteral(each)],
          }));
          const lanes = clients.map(
            (client) => (query: pg.QueryConfig) => client.query<{ ids: string }>(query),
          );
          return async () => {
            const timed = await timeLanes(lanes, queries);
            return { ...timed, ids: (at) => timed.answers[at].rows[0].ids.split(',').map(Number) };
          };
        },
        empty: () => clients[0].query('TRUNCATE strings RESTART IDENTITY'),
        /** It leaves nothing to vacuum or to write out during the next system's run. */
        async stop() {
          await clients[0].query('DROP TABLE strings; CHECKPOINT');
          await Promise.all(clients.map((client) => client.end()));
        },
      };
    },
  };
}
