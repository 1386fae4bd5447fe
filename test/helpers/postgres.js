import pg from 'pg';
import { afterAll, beforeAll } from 'vitest';
import { LocalPostgres } from '#dist/load/bench/local-postgres.js';

/** One PostgreSQL for the file. Each call of `storage` makes an empty database in it. */
export function usePostgres() {
  const holder = {
    storage: async () => ({ kind: 'postgres', url: await holder.server.newDatabase() }),
  };
  beforeAll(async () => {
    holder.server = await LocalPostgres.create();
  });
  afterAll(() => holder.server?.remove());
  return holder;
}

export async function sql({ url }, text) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}
