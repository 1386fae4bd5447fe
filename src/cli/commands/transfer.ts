import { type Command, Option } from 'commander';
import { MIB } from '../../allocators/primitives/heap.js';
import { formatSize } from '../../wire/text/sizes.js';
import { connected, withConnectionFlags } from '../connection.js';
import { type InputFlags, wholeNumber, withFile } from '../flags.js';
import { checkEarlierExport } from '../transfer/earlier-export.js';
import { countableIncrement, exportFrom, isInsideSkip, newIn } from '../transfer/increments.js';
import { appendTo } from '../output.js';
import { readText } from '../records.js';
import { formatCount, openInput, Progress, warn, writeOut } from '../terminal.js';

/** The longest string that any server takes, all in escapes. */
const MAX_ENTRY_BYTES = 100 * MIB;

const UNCOUNTABLE =
  'This export does not have one line for each id, so its lines can no longer be counted for --from. Use --append FILE for the next increment.';

function runExport(
  { from, append }: { from?: number; append?: string },
  command: Command,
): Promise<void> {
  const progress = new Progress();
  let sizeBytes = 0;
  const writeAll = async (
    blocks: AsyncIterable<Buffer>,
    write: (block: Buffer) => Promise<void>,
  ): Promise<void> => {
    for await (const block of blocks) {
      await write(block);
      sizeBytes += block.length;
      if (append || !process.stdout.isTTY)
        progress.update(() => `${formatSize(sizeBytes)} exported`);
    }
  };
  return connected(command, {}, async (connection, namespace) => {
    const session = connection.session(namespace);
    const { strings: count, deleted } = await connection.info(namespace);
    const blocksFrom = (firstId: number): AsyncIterable<Buffer> =>
      exportFrom(session, firstId, deleted);
    if (append === undefined) {
      if (from !== undefined && from > count)
        warn(
          `The namespace has given only ${count} ids, so it is not the one that an export of ${from} came from.`,
        );
      else if (from !== undefined && deleted > 0 && (await isInsideSkip(session, from)))
        warn(
          `Id ${from} is inside a run of skipped ids, so the namespace may have been restored since an export ended there. If so, take a full export.`,
        );
      return writeAll(
        countableIncrement(blocksFrom(from ?? 0), () => from && warn(UNCOUNTABLE)),
        writeOut,
      );
    }
    await appendTo(append, async (chunks, write) => {
      const lines = readText(chunks, 'utf-8', MAX_ENTRY_BYTES);
      const earlier = await checkEarlierExport(append, lines, session);
      await writeAll(newIn(blocksFrom(earlier.nextId), earlier.deleted), write);
    });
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
  const imported = await connected(command, { creates: true }, (connection, namespace) =>
    connection.session(namespace).import(body()),
  ).finally(() => progress.clear());
  await writeOut(`Imported ${formatCount(imported)} strings.\n`);
}

export function addTransferCommands(program: Command): void {
  withConnectionFlags(program.command('export'))
    .description('print every id and string, as NDJSON')
    .option('--from <id>', 'the first id; the deletes of earlier ones come with it', wholeNumber)
    .addOption(
      new Option('--append <file>', 'add what is new, deletes too, to an earlier export').conflicts(
        'from',
      ),
    )
    .action(runExport);
  withFile(withConnectionFlags(program.command('import')))
    .description('load an export, keeping its ids; run it again to resume')
    .action(runImport);
}
