import type { Command } from 'commander';
import { exportBlocks } from '../../client/export-stream.js';
import { parseJson, Transport } from '../../client/transport.js';
import { streamToUtf8 } from '../../codec/encoding.js';
import { NDJSON } from '../../codec/wire.js';
import { formatSize } from '../../service/sizes.js';
import { clientOptions, type ConnectionFlags, withConnectionFlags } from '../connection.js';
import { encodingName, wholeNumber } from '../flags.js';
import { ENCODING_REMEDY } from '../records.js';
import { formatCount, openInput, Progress, writeOut } from '../terminal.js';

async function runExport(flags: ConnectionFlags & { from: number }): Promise<void> {
  const progress = new Progress();
  let sizeBytes = 0;
  try {
    const transport = new Transport(clientOptions(flags));
    for await (const block of exportBlocks(transport, flags.namespace, flags.from)) {
      await writeOut(block);
      sizeBytes += block.length;
      if (!process.stdout.isTTY) progress.update(() => `${formatSize(sizeBytes)} exported`);
    }
  } finally {
    progress.clear();
  }
}

async function runImport(
  path: string | undefined,
  flags: ConnectionFlags & { encoding?: string },
): Promise<void> {
  const transport = new Transport(clientOptions(flags));
  const input = await openInput(path);
  const progress = new Progress();
  async function* body(): AsyncGenerator<Uint8Array> {
    let sizeBytes = 0;
    for await (const chunk of streamToUtf8(input.chunks, flags.encoding, ENCODING_REMEDY)) {
      sizeBytes += chunk.length;
      progress.update(() => `${formatSize(sizeBytes)} sent${input.share()}`);
      yield chunk;
    }
  }
  try {
    const reply = await transport.fetchOnce({
      method: 'POST',
      path: 'v1/import',
      query: { namespace: flags.namespace },
      type: NDJSON,
      body: body(),
    });
    const { imported } = parseJson<{ imported: number }>(reply.body.toString());
    progress.clear();
    await writeOut(`Imported ${formatCount(imported)} strings.\n`);
  } finally {
    progress.clear();
    transport.close();
  }
}

export function addTransferCommands(program: Command): void {
  withConnectionFlags(program.command('export'))
    .description('print every id and string, as NDJSON')
    .option('--from <id>', 'the first id, for an incremental backup', wholeNumber, 0)
    .action(runExport);
  withConnectionFlags(program.command('import'))
    .description('load an export, keeping its ids; run it again to resume')
    .argument('[file]', 'standard input if none, or "-"')
    .option('--encoding <name>', 'the encoding of input that is not UTF-8', encodingName)
    .action(runImport);
}
