/*
 * Imports a table of ids and strings, in three steps. Only the last changes the namespace.
 *
 *   1. Read every file to its end, and look for a string that comes twice.
 *   2. Go through the rows in the order of their ids: look for an id that comes twice, find the
 *      gaps, and compare the rows with what the namespace has already.
 *   3. Go through them again, and store those that are new.
 *
 * They are stored in order, so after a failure in step 3 the namespace has the start of
 * the table. A second run finds those rows in step 2, and sends the rest.
 */
import { type Connection, ensureNamespace } from '../../client/interner/session.js';
import { isCode, messageOf } from '../../wire/errors.js';
import type { NamespaceInfo } from '../../wire/wire.js';
import { formatCount, type Progress } from '../terminal.js';
import { NamespaceCheck, Survey } from './check-namespace.js';
import type { GatheredTable } from './gathered-table.js';
import { storeRows } from './store-rows.js';

export interface ImportOptions {
  readonly retireGaps: boolean;
  /** The ids after the table's last are retired up to this one. */
  readonly nextId: number | undefined;
  /** Whether this process has opened the store itself. */
  readonly isOnlyWriter: boolean;
  readonly warn: (message: string) => void;
  readonly progress: Progress;
}

const RETIRE_GAPS = 'Pass --retire-gaps to retire such ids, so that no string ever gets them.';

function checkHasStrings(table: GatheredTable, { retireGaps, warn }: ImportOptions): void {
  const { count, firstPlace } = table.withoutString;
  if (table.rowCount === 0) warn('The table has no rows. Check that it was written whole.');
  if (count === 0) return;
  if (count === table.rowCount)
    throw new Error(
      `${table.places.heading(firstPlace)}: The row has no string, and nor has any other. Check the second name in --columns.`,
    );
  const total = count > 1 ? ` In all, ${formatCount(count)} rows have none.` : '';
  const problem = `${table.places.heading(firstPlace)}: The row has an id and no string.${total}`;
  if (!retireGaps) throw new Error(`${problem} ${RETIRE_GAPS}`);
  warn(`${problem} Such an id is retired. Leave these rows out if that is what you mean.`);
}

function checkNoGaps({ places }: GatheredTable, { firstGap, gapIds }: Survey): void {
  if (!firstGap) return;
  const { firstId, endId, nextPlace } = firstGap;
  const ids = endId - firstId === 1 ? `id ${firstId}` : `the ids from ${firstId} to ${endId - 1}`;
  const total = gapIds > endId - firstId ? ` In all, ${formatCount(gapIds)} ids have no row.` : '';
  throw new Error(
    `${places.heading(nextPlace)}: Id ${endId} leaves a gap: no row has ${ids}.${total} ${RETIRE_GAPS}`,
  );
}

/** Step 2. A namespace that does not exist is made once the table itself has passed. */
async function check(
  table: GatheredTable,
  connection: Connection,
  name: string,
  options: ImportOptions,
): Promise<Survey> {
  const checkOf = (info: NamespaceInfo): NamespaceCheck =>
    new NamespaceCheck(table, connection.session(name), info);
  const info = await connection.info(name).catch((error: unknown) => {
    if (!isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
  });
  const existing = info && checkOf(info);
  await existing?.checkLimits();

  const survey = new Survey(table, info?.strings ?? 0, options.nextId);
  for await (const rows of table.inOrderOfIds()) {
    survey.add(rows);
    await existing?.checkRows(rows);
    options.progress.update(() => `checked up to id ${formatCount(survey.lastId)}`);
  }
  if (!options.retireGaps) checkNoGaps(table, survey);
  if (survey.lastId >= (options.nextId ?? Infinity))
    throw new Error(`The table has id ${survey.lastId}, so --next-id must be above that.`);
  existing?.checkQuota(survey);
  const live = options.retireGaps ? await existing?.countLiveInGaps(survey) : 0;
  if (live)
    options.warn(
      `The namespace has strings for ${formatCount(live)} of the ids in the table's gaps. They stay, and are not retired.`,
    );
  if (!existing) await checkOf(await ensureNamespace(connection, name)).checkLimits();
  return survey;
}

/** Steps 2 and 3, for a table that has been read. Returns what was done. */
export async function importTable(
  table: GatheredTable,
  connection: Connection,
  name: string,
  options: ImportOptions,
): Promise<Survey> {
  checkHasStrings(table, options);
  const survey = await check(table, connection, name, options);
  const { nextId, endId } = survey;
  if (endId === nextId) return survey;
  const { isOnlyWriter, progress } = options;
  const destination = { session: connection.session(name), nextId, endId, isOnlyWriter };
  try {
    await storeRows(table.inOrderOfIds(), destination, (id) =>
      progress.update(() => `stored up to id ${formatCount(id - 1)}`),
    );
  } catch (error) {
    // The store's line numbers are those of the lines made here, and not of the user's file.
    const problem = messageOf(error).replace(/^Line \d+: /, '');
    const advice = isCode(error, 'IMPORT_CONFLICT')
      ? 'Something else wrote to the namespace during the import, and part of the table may be stored.'
      : 'Part of the table may be stored. Run the same command again to store the rest.';
    throw new Error(`${problem} ${advice}`, { cause: error });
  }
  return survey;
}
