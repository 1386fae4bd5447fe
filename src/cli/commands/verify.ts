import type { Command } from 'commander';
import { DEFAULTS } from '../../store/config/config.js';
import { logPath } from '../../log/file/names.js';
import { DamagedStoreError, namespacesOfStore, scanPath } from '../../log/file/scan.js';
import { setting } from '../flags.js';
import { formatCount, writeOut } from '../terminal.js';

async function describe(path: string): Promise<string> {
  const { count, validEnd, sizeBytes } = await scanPath(path);
  const torn = `; a torn last write of ${sizeBytes - validEnd} bytes at offset ${validEnd} will be trimmed at the next start`;
  return `ok, ${formatCount(count)} strings${validEnd < sizeBytes ? torn : ''}`;
}

/** It only reads, and takes no lock, so it works on a backup or beside a running server. */
async function verify({ dataDir }: { dataDir: string }): Promise<void> {
  const names = await namespacesOfStore(dataDir);
  let damaged = 0;
  for (const name of names) {
    try {
      await writeOut(`${name}: ${await describe(logPath(dataDir, name))}\n`);
    } catch (error) {
      if (!(error instanceof DamagedStoreError)) throw error;
      damaged++;
      await writeOut(`${name}: ${error.message}\n`);
    }
  }
  if (damaged > 0)
    throw new Error(`${damaged} of the ${names.length} files in ${dataDir} can't be read.`);
}

export function addVerify(program: Command): void {
  program
    .command('verify')
    .description('check a data directory without serving it or changing it')
    .addOption(setting('--data-dir <directory>', 'the store').default(DEFAULTS.directory))
    .action(verify);
}
