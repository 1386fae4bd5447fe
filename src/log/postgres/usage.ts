/*
 * Usage entries are rows in the table of deletions. A compaction replaces each run of consecutive
 * obsolete ones with a single row, which reads as so many empty entries.
 *
 * That row keeps the number, the count of ids and the label of the run's last entry. A node that is
 * behind may still hold the label of any other entry of the run, and must be able to tell whether it
 * is in this history. So the row's payload says how far each timeline went in the run:
 *
 *   for each timeline:  0 the timeline | 8 the number of its last entry, big-endian
 */
import { TIMELINE_BYTES } from '../timelines.js';
import type { Database } from './database.js';
import type { Query } from './pool.js';
import { rowDigest } from './position.js';
import type { Tables } from './schema.js';
import { fromPrimary, inTransaction } from './statements.js';

const RECORD_BYTES = TIMELINE_BYTES + 8;
const PAGE_ROWS = 1000;

/** The number of each timeline's last entry in a run. */
export function lastNumbersOf(payload: Buffer): Map<string, number> {
  const numbers = new Map<string, number>();
  for (let at = 0; at + RECORD_BYTES <= payload.length; at += RECORD_BYTES) {
    const timeline = payload.toString('hex', at, at + TIMELINE_BYTES);
    numbers.set(timeline, Number(payload.readBigInt64BE(at + TIMELINE_BYTES)));
  }
  return numbers;
}

function encodeLastNumbers(numbers: ReadonlyMap<string, number>): Buffer {
  const records = Array.from(numbers, ([timeline, number]) => {
    const record = Buffer.alloc(RECORD_BYTES);
    record.write(timeline, 'hex');
    record.writeBigInt64BE(BigInt(number), TIMELINE_BYTES);
    return record;
  });
  return Buffer.concat(records);
}

interface ObsoleteRow {
  number: string;
  timeline: Buffer;
  digest: Buffer;
  /** These two are null unless the row is a run already. */
  run_length: string | null;
  run: Buffer | null;
}

function firstNumberOf({ number, run_length }: ObsoleteRow): number {
  return Number(number) + 1 - Number(run_length ?? 1);
}

function consecutiveGroups(rows: readonly ObsoleteRow[]): ObsoleteRow[][] {
  const groups: ObsoleteRow[][] = [];
  for (const [at, row] of rows.entries()) {
    if (at === 0 || firstNumberOf(row) !== Number(rows[at - 1].number) + 1) groups.push([]);
    groups[groups.length - 1].push(row);
  }
  return groups;
}

async function collapse(
  query: Query,
  { deletions }: Tables,
  epoch: string,
  rows: readonly ObsoleteRow[],
): Promise<void> {
  const first = firstNumberOf(rows[0]);
  const last = rows[rows.length - 1];
  if (rows.length === 1 && last.run) return;
  const lastNumbers = rows.flatMap(({ run, timeline, number }) =>
    run ? [...lastNumbersOf(run)] : [[timeline.toString('hex'), Number(number)] as const],
  );
  const payload = encodeLastNumbers(new Map(lastNumbers));
  await query(
    `WITH removed AS (DELETE FROM ${deletions} WHERE epoch = $1 AND number >= $2 AND number < $3)
     UPDATE ${deletions} SET run_length = number + 1 - $2, generation = NULL, usage = $4, digest = $5
     WHERE epoch = $1 AND number = $3`,
    [epoch, first, last.number, payload, rowDigest(last.digest, payload)],
  );
}

/** Collapses the obsolete usage entries among the first `count`, in steps that may stop at any point. */
export async function collapseUsage(
  database: Database,
  tables: Tables,
  epoch: string,
  count: number,
): Promise<void> {
  const usageRows = `${tables.deletions} WHERE epoch = $1 AND number < $2 AND usage IS NOT NULL`;
  const selectLatest = `SELECT generation FROM ${usageRows} AND generation IS NOT NULL ORDER BY number DESC LIMIT 1`;
  const latest = await database.run((query) =>
    fromPrimary<{ generation: string }>(query, selectLatest, [epoch, count]),
  );
  // This is `isObsolete`, in SQL. The rows are locked, since another node may be compacting too.
  const selectObsolete = `SELECT number, timeline, digest, run_length,
      CASE WHEN run_length IS NOT NULL THEN usage END AS run
    FROM ${usageRows} AND (generation IS NULL OR generation < $3::bigint - 1) AND number >= $4
    ORDER BY number LIMIT ${PAGE_ROWS} FOR UPDATE`;
  const step = async (query: Query, first: string): Promise<string | undefined> => {
    const values = [epoch, count, latest.at(0)?.generation ?? 0, first];
    const rows = await query<ObsoleteRow>(selectObsolete, values);
    for (const group of consecutiveGroups(rows)) await collapse(query, tables, epoch, group);
    // The next page starts with this one's last row, so that a run goes on across the two.
    return rows.at(PAGE_ROWS - 1)?.number;
  };
  for (let next: string | undefined = '0'; next !== undefined;) {
    const first: string = next;
    next = await database.run((query) => inTransaction(query, () => step(query, first)));
  }
}
