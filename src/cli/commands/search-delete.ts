/* `search` and `delete`, made to be piped one into the other. */
import type { Command } from 'commander';
import { toBytes } from '../../client/interner/framing.js';
import type { Entry, Interner, StringId } from '../../client/interner/types.js';
import { KIB } from '../../allocators/primitives/heap.js';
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

async function deleteRecords(
  client: Interner,
  records: Buffer[],
  areIds: boolean,
): Promise<number> {
  const cells = records.map((record, index) =>
    areIds ? idOf(record, index) : record.length > 0 ? record : null,
  );
  const present = cells.filter((cell) => cell !== null) as Buffer[] | StringId[];
  return client.delete(present).catch((error: unknown) => {
    const positions = cells.flatMap((cell, index) => (cell === null ? [] : index));
    throw atIndex(error, (index) => positions[index]);
  });
}

async function runDelete(
  path: string | undefined,
  flags: InputFlags & { ids?: boolean },
  command: Command,
): Promise<void> {
  const input = await openInput(path);
  const progress = new Progress();
  let deleted = 0;
  await connected(command, { writes: true }, async (connection, namespace) => {
    const client = new SessionInterner(connection.session(namespace), 10 * MAX_PAGE_SIZE);
    for await (const { firstLine, records } of readRecords(
      input.chunks,
      flags.null ? 'nul' : 'line',
      flags.encoding,
    )) {
      deleted += await deleteRecords(client, records, flags.ids === true).catch(
        (error: unknown) => {
          throw onLine(error, firstLine);
        },
      );
      progress.update(() => `${formatCount(deleted)} deleted${input.share()}`);
    }
  }).finally(() => progress.clear());
  await writeOut(`Deleted ${formatCount(deleted)} string${deleted === 1 ? '' : 's'}.\n`);
}

export function addSearchAndDelete(program: Command): void {
  withConnectionFlags(program.command('search'))
    .description('print the strings that start with a prefix, in byte order')
    .argument('[prefix]', 'all strings if none')
    .option('-0, --null', 'write NUL-separated bytes, not lines of text')
    .option('--ids', 'print each id, and a tab, before its string')
    .option('--limit <number>', 'the most strings', wholeNumber)
    .action(search);
  withInputFlags(withConnectionFlags(program.command('delete')))
    .description('delete the string on each line, and retire its id for good')
    .option('--ids', 'the lines are ids')
    .action(runDelete);
}
