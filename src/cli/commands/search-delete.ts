/* `search` and `delete`, made to be piped one into the other. */
import { type Command, Option } from 'commander';
import { toBytes } from '../../client/interner/framing.js';
import type { DeleteSelection, Entry, Interner, StringId } from '../../client/interner/types.js';
import { KIB } from '../../allocators/primitives/heap.js';
import { IdSet } from '../../store/id-set.js';
import { atIndex, InterndError } from '../../wire/errors.js';
import { onLine } from '../../wire/limits.js';
import { connected, SessionInterner, withConnectionFlags } from '../connection.js';
import { type InputFlags, wholeNumber, withInputFlags } from '../flags.js';
import { endingOf, presentable } from '../present.js';
import { idOf, readRecords, type Separator } from '../records.js';
import { formatCount, openInput, Progress, writeOut } from '../terminal.js';

const MAX_PAGE_SIZE = 10_000;
const WRITE_BYTES = 64 * KIB;

interface SearchFlags {
  null?: boolean;
  ids?: boolean;
  limit?: number;
}

interface DeleteFlags extends InputFlags {
  ids?: boolean;
  prefix?: string;
  fromId?: number;
  toId?: number;
  dryRun?: boolean;
}

type Cells = Buffer[] | StringId[];

function recordOf({ id, string }: Entry, separator: Separator, hasId: boolean): Uint8Array[] {
  // Read back as a line it would lose its mark, and be another string.
  const isMarked = typeof string === 'string' && string.startsWith('\ufeff');
  try {
    if (isMarked && separator === 'line' && !process.stdout.isTTY) {
      throw new InterndError('NOT_TEXT', 'The string starts with a byte-order mark. Pass -0.');
    }
    const bytes = presentable(toBytes(string), separator);
    return [Buffer.from(hasId ? `${id}\t` : ''), bytes, endingOf(separator)];
  } catch (error) {
    throw new Error(`Id ${id}: ${(error as Error).message}`, { cause: error });
  }
}

function search(prefix: string | undefined, flags: SearchFlags, command: Command): Promise<void> {
  const { limit = Infinity } = flags;
  return connected(command, {}, async (connection, namespace) => {
    const pieces: Uint8Array[] = [];
    let heldBytes = 0;
    let count = 0;
    const flush = (): Promise<void> => {
      heldBytes = 0;
      return writeOut(Buffer.concat(pieces.splice(0)));
    };
    const pageSize = Math.max(1, Math.min(limit, MAX_PAGE_SIZE));
    try {
      for await (const entry of new SessionInterner(connection.session(namespace)).search(prefix, {
        pageSize,
      })) {
        if (count++ === limit) break;
        pieces.push(...recordOf(entry, flags.null ? 'nul' : 'line', flags.ids === true));
        if ((heldBytes += entry.string.length + 1) >= WRITE_BYTES) await flush();
      }
    } finally {
      await flush();
    }
  });
}

/** Counts what deleting would take. A string that is on many lines counts once. */
function dryRunner(client: Interner): (cells: Cells) => Promise<number> {
  const counted = new IdSet();
  return async (cells) => {
    const ids =
      typeof cells[0] === 'number' ? (cells as StringId[]) : await client.lookup(cells as Buffer[]);
    const uncounted = ids.filter((id): id is StringId => id !== null && !counted.has(id));
    for (const id of uncounted) counted.add(id);
    return client.delete(uncounted, { dryRun: true });
  };
}

async function deleteRecords(
  deleteCells: (cells: Cells) => Promise<number>,
  records: Buffer[],
  areIds: boolean,
): Promise<number> {
  const cells = records.map((record, index) =>
    areIds ? idOf(record, index) : record.length > 0 ? record : null,
  );
  const present = cells.filter((cell) => cell !== null) as Cells;
  return deleteCells(present).catch((error: unknown) => {
    const positions = cells.flatMap((cell, index) => (cell === null ? [] : index));
    throw atIndex(error, (index) => positions[index]);
  });
}

async function deleteLines(
  path: string | undefined,
  flags: DeleteFlags,
  command: Command,
): Promise<number> {
  const input = await openInput(path);
  const progress = new Progress();
  let deleted = 0;
  await connected(command, { writes: !flags.dryRun }, async (connection, namespace) => {
    const client = new SessionInterner(connection.session(namespace), 10 * MAX_PAGE_SIZE);
    const deleteCells = flags.dryRun ? dryRunner(client) : (cells: Cells) => client.delete(cells);
    for await (const { firstLine, records } of readRecords(
      input.chunks,
      flags.null ? 'nul' : 'line',
      flags.encoding,
    )) {
      deleted += await deleteRecords(deleteCells, records, flags.ids === true).catch(
        (error: unknown) => {
          throw onLine(error, firstLine);
        },
      );
      progress.update(
        () => `${formatCount(deleted)} ${flags.dryRun ? 'found' : 'deleted'}${input.share()}`,
      );
    }
  }).finally(() => progress.clear());
  return deleted;
}

function selectionOf({ prefix, fromId, toId }: DeleteFlags): DeleteSelection | undefined {
  if (prefix !== undefined) return { prefix };
  if (fromId !== undefined && toId !== undefined) return { fromId, toId };
  if ((fromId ?? toId) !== undefined) throw new Error('--from-id and --to-id go together.');
  return undefined;
}

async function runDelete(
  path: string | undefined,
  flags: DeleteFlags,
  command: Command,
): Promise<void> {
  const { dryRun } = flags;
  const selection = selectionOf(flags);
  if (selection && path !== undefined)
    throw new Error('Give a file, a prefix or a range of ids, and only one of them.');
  const count = await (selection
    ? connected(command, { writes: !dryRun }, (connection, namespace) =>
        new SessionInterner(connection.session(namespace)).delete(selection, { dryRun }),
      )
    : deleteLines(path, flags, command));
  const strings = `${formatCount(count)} string${count === 1 ? '' : 's'}`;
  await writeOut(dryRun ? `Would delete ${strings}.\n` : `Deleted ${strings}.\n`);
}

export function addSearchAndDelete(program: Command): void {
  withConnectionFlags(program.command('search'))
    .description('print the strings that start with a prefix, in byte order')
    .argument('[prefix]', 'all strings if none')
    .option('-0, --null', 'write NUL-separated bytes, not lines of text')
    .option('--ids', 'print each id, and a tab, before its string')
    .option('--limit <number>', 'the most strings', wholeNumber)
    .action(search);
  const ofLines = ['ids', 'null', 'encoding'];
  const bound = (flags: string, description: string): Option =>
    new Option(flags, description).argParser(wholeNumber).conflicts([...ofLines, 'prefix']);
  withInputFlags(withConnectionFlags(program.command('delete')))
    .description('delete strings by line, by prefix or by range, and retire their ids for good')
    .option('--ids', 'the lines are ids')
    .addOption(
      new Option(
        '--prefix <text>',
        'the strings that start with this, in place of lines',
      ).conflicts(ofLines),
    )
    .addOption(bound('--from-id <id>', 'the strings from this id on, in place of lines'))
    .addOption(bound('--to-id <id>', 'where that range ends; this id is left out'))
    .option('--dry-run', 'count them, and change nothing')
    .action(runDelete);
}
