import type { Command } from 'commander';
import { Session } from '../../client/session.js';
import { exportBlocks } from '../../client/export-stream.js';
import { parseJson, Transport } from '../../client/transport.js';
import { MIB } from '../../primitives/heap.js';
import { formatSize } from '../../text/sizes.js';
import { NDJSON } from '../../wire/wire.js';
import { connected, withConnectionFlags } from '../connection.js';
import { type InputFlags, wholeNumber, withFile } from '../flags.js';
import { readText } from '../records.js';
import { formatCount, openInput, Progress, writeOut } from '../terminal.js';

/** The longest string that any server takes, all in escapes. */
const MAX_ENTRY_BYTES = 100 * MIB;

function runExport({ from }: { from: number }, command: Command): Promise<void> {
  const progress = new Progress();
  let sizeBytes = 0;
  return connected(command, {}, async (options) => {
    const { namespace } = options;
    const transport = new Transport(options);
    for await (const block of exportBlocks(
      transport,
      new Session(transport, namespace, 0),
      namespace,
      from,
    )) {
      await writeOut(block);
      sizeBytes += block.length;
      if (!process.stdout.isTTY) progress.update(() => `${formatSize(sizeBytes)} exported`);
    }
  }).finally(() => progress.clear());
}

async function runImport(
  path: string | undefined,
  flags: InputFlags,
  command: Command,
): Promise<void> {
  const input = await openInput(path);
  const progress = new Progress();
  async function* body(): AsyncGenerator<Uint8Array> {
    let sizeBytes = 0;
    for await (const { text } of readText(input.chunks, flags.encoding, MAX_ENTRY_BYTES)) {
      sizeBytes += text.length;
      progress.update(() => `${formatSize(sizeBytes)} sent${input.share()}`);
      yield text;
    }
  }
  const reply = await connected(command, { creates: true }, (options) => {
    const transport = new Transport(options);
    const query = { namespace: options.namespace };
    return transport
      .fetchOnce({
        method: 'POST',
        path: 'v1/import',
        query,
        type: `${NDJSON}; charset=utf-8`,
        body: body(),
      })
      .finally(() => transport.close());
  }).finally(() => progress.clear());
  const { imported } = parseJson<{ imported: number }>(reply.body.toString());
  await writeOut(`Imported ${formatCount(imported)} strings.\n`);
}

export function addTransferCommands(program: Command): void {
  withConnectionFlags(program.command('export'))
    .description('print every id and string, as NDJSON')
    .option('--from <id>', 'the first id, for an incremental backup', wholeNumber, 0)
    .action(runExport);
  withFile(withConnectionFlags(program.command('import')))
    .description('load an export, keeping its ids; run it again to resume')
    .action(runImport);
}
