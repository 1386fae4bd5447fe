import type { Command } from 'commander';
import { formatSize } from '../../wire/text/sizes.js';
import { connected, withConnectionFlags } from '../connection.js';
import { type InputFlags, withFile } from '../flags.js';
import { formatCount, openInput, Progress, writeOut } from '../terminal.js';
import { readExport } from '../transfer/increments.js';

async function runImport(
  path: string | undefined,
  flags: InputFlags,
  command: Command,
): Promise<void> {
  const input = await openInput(path);
  const progress = new Progress();
  async function* body(): AsyncGenerator<Uint8Array> {
    let sizeBytes = 0;
    for await (const { text } of readExport(input.chunks, flags.encoding)) {
      sizeBytes += text.length;
      progress.update(() => `${formatSize(sizeBytes)} sent${input.share()}`);
      yield text;
    }
  }
  const imported = await connected(command, { creates: true }, (connection, namespace) =>
    connection.session(namespace).import(body()),
  ).finally(() => progress.clear());
  await writeOut(`Imported ${formatCount(imported)} strings.\n`);
}

export function addImport(program: Command): void {
  withFile(withConnectionFlags(program.command('import')))
    .description('load an export, keeping its ids; run it again to resume')
    .action(runImport);
}
