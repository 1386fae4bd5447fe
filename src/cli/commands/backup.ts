/* `backup`, `restore` and `repair`. */
import { type Command, Option } from 'commander';
import { backUpLog, restoreLog } from '../../log/backup.js';
import { type Repair, repairDirectory } from '../../log/file/repair.js';
import { writeBackup } from '../../log/file/snapshots.js';
import type { DurableStorage } from '../../log/storage.js';
import { InterndError, messageOf, systemCode } from '../../wire/errors.js';
import { type BackupSummary, MAX_ID } from '../../wire/wire.js';
import { connected, withServerFlags } from '../connection.js';
import { ENVIRONMENT } from '../environment.js';
import { between } from '../flags.js';
import { formatCount, writeOut } from '../terminal.js';

interface StorageFlags {
  dataDir?: string;
  postgres?: string;
}

const CHOICE =
  'Ids that were given after the backup was taken would now be given to other strings. Pass --skip N to retire the next N ids of each namespace, with N above any number that can have been given since; or --complete, if nothing was written after the backup.';

function laterNamespaces(skip: number): string {
  return `A namespace that was created after the backup is not restored, and if it is created again its ids start from 0. Before any client writes to one, run: internd namespaces create NAME, and then internd namespaces skip NAME ${skip}, each with the --data-dir or --url of this store.\n`;
}

function storageOf({ dataDir, postgres }: StorageFlags): DurableStorage | undefined {
  if (dataDir !== undefined) return { kind: 'file', directory: dataDir };
  return postgres === undefined ? undefined : { kind: 'postgres', url: postgres };
}

function counted({ namespaces, ids }: BackupSummary): string {
  return `${formatCount(namespaces)} namespace${namespaces === 1 ? '' : 's'}, with ${formatCount(ids)} id${ids === 1 ? '' : 's'}`;
}

/** An error of the system says neither what was being done, nor always where. */
function explaining(failure: string): (error: unknown) => never {
  return (error) => {
    if (error instanceof InterndError || systemCode(error) === undefined) throw error;
    throw new Error(`${failure} (${messageOf(error)}).`, { cause: error });
  };
}

async function backup(destination: string, flags: StorageFlags, command: Command): Promise<void> {
  const storage = storageOf(flags);
  if (storage && command.getOptionValueSource('url') === 'cli')
    throw new Error('Give only one of --url, --data-dir and --postgres.');
  const summary = await (storage
    ? backUpLog(storage, destination, ENVIRONMENT)
    : connected(command, {}, (connection) =>
        writeBackup(destination, connection.backupFiles(), ENVIRONMENT),
      ));
  await writeOut(`Backed up ${counted(summary)}.\n`);
}

async function restore(
  source: string,
  flags: StorageFlags & { skip?: number; complete?: boolean },
): Promise<void> {
  const target = storageOf(flags);
  if (!target) throw new Error('Say where to restore to, with --data-dir or --postgres.');
  if (flags.skip === undefined && !flags.complete) throw new Error(CHOICE);
  const summary = await restoreLog(source, target, flags.skip ?? 0, ENVIRONMENT).catch(
    explaining(`The restore to ${flags.dataDir ?? 'PostgreSQL'} failed`),
  );
  const skipped = flags.skip ? `, and retired the next ${formatCount(flags.skip)} of each` : '';
  await writeOut(`Restored ${counted(summary)}${skipped}.\n`);
  if (flags.skip) await writeOut(laterNamespaces(flags.skip));
}

function reportOf(repair: Repair, skip = 0): string {
  const { name, keptAs, ids, duplicates, count } = repair;
  const range = ([first, end]: readonly number[]): string =>
    end - first === 1 ? `${first}` : `${first} to ${end - 1}`;
  const lines = [
    `${name}: repaired. The damaged file is kept as ${keptAs}, until the namespace is compacted.`,
    ids.length > 0
      ? `The strings of these ids are lost, and the ids are retired: ${ids.map(range).join(', ')}.`
      : !repair.isEndUnknown && 'No string is lost.',
    duplicates.length > 0 &&
      `The strings of these ids have later ids too, which they keep, so these are retired: ${duplicates.join(', ')}.`,
    repair.isEndUnknown &&
      `The strings of any ids from ${count} on are lost${skip > 0 ? `, and the ids ${range([count, count + skip])} are retired` : ''}.`,
    repair.mayLackDelete
      ? 'A delete may be lost: delete again what must stay deleted.'
      : 'No delete is lost.',
    repair.mayLackQuota && 'A change of the quotas may be lost: check them.',
    repair.hasNewEpoch && 'The epoch is lost, so it has a new one, which clients will notice.',
  ];
  return `${lines.filter(Boolean).join('\n  ')}\n`;
}

async function repair({ dataDir, skip }: { dataDir: string; skip?: number }): Promise<void> {
  const repairs = await repairDirectory(dataDir, skip, ENVIRONMENT).catch(
    explaining(`The repair of ${dataDir} failed`),
  );
  await writeOut(
    repairs.map((each) => reportOf(each, skip)).join('') ||
      'No file is damaged, so nothing was changed.\n',
  );
}

export function addBackupCommands(program: Command): void {
  const postgres = (description: string): Option =>
    new Option('--postgres <url>', description).conflicts('dataDir');
  withServerFlags(program.command('backup'))
    .description('copy every namespace to a new directory, while writes go on')
    .argument('<destination>', 'the directory to make')
    .addOption(postgres('read this database, with no server'))
    .action(backup);
  program
    .command('restore')
    .description('fill an empty data directory or database from a backup')
    .argument('<backup>', 'a backup, or a copy of a data directory')
    .option('--data-dir <directory>', 'the directory to fill')
    .addOption(postgres('the database to fill'))
    .option(
      '--skip <number>',
      'retire this many more ids of each namespace',
      between(1, MAX_ID + 1),
    )
    .addOption(new Option('--complete', 'nothing was written after the backup').conflicts('skip'))
    .action(restore);
  program
    .command('repair')
    .description('save all that is intact in the damaged files of a data directory')
    .requiredOption('--data-dir <directory>', 'the store')
    .option(
      '--skip <number>',
      "where a file's end is lost, retire this many more ids",
      between(0, MAX_ID + 1),
    )
    .action(repair);
}
