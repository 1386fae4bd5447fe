import type { Command } from 'commander';
import { DEFAULTS } from '../../store/config/config.js';
import { Directory } from '../../log/file/directory.js';
import { DamagedStoreError } from '../../log/file/frame-reader.js';
import { logsOfStore, scanPath } from '../../log/file/scan.js';
import { ENVIRONMENT } from '../environment.js';
import { setting } from '../flags.js';
import { formatCount, writeOut } from '../terminal.js';

async function describe(path: string): Promise<string> {
  const { layout, sizeBytes } = await scanPath(ENVIRONMENT.disk, path);
  const { count, end: validEnd } = layout;
  const torn = `; a torn last write of ${sizeBytes - validEnd} bytes at offset ${validEnd} will be trimmed at the next start`;
  return `ok, ${formatCount(count)} strings${validEnd < sizeBytes ? torn : ''}`;
}

/** It only reads, and takes no lock, so it works on a backup or beside a running server. */
async function verify({ dataDir }: { dataDir: string }): Promise<void> {
  const directory = await Directory.open(dataDir, 'read', ENVIRONMENT);
  const logs = await logsOfStore(directory);
  let damaged = 0;
  for (const [name, entry] of logs) {
    try {
      await writeOut(`${name}: ${await describe(directory.pathOf(entry))}\n`);
    } catch (error) {
      if (!(error instanceof DamagedStoreError)) throw error;
      damaged++;
      await writeOut(`${name}: ${error.message}\n`);
    }
  }
  if (damaged > 0)
    throw new Error(`${damaged} of the ${logs.length} files in ${dataDir} can't be read.`);
}

export function addVerify(program: Command): void {
  program
    .command('verify')
    .description('check a data directory without serving it or changing it')
    .addOption(setting('--data-dir <directory>', 'the store').default(DEFAULTS.directory))
    .action(verify);
}
