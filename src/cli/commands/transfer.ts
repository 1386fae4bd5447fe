import { type Command, Option } from 'commander';
import { fromWire, toBytes } from '../../client/interner/framing.js';
import type { Session } from '../../client/interner/session.js';
import type { StringId, Value } from '../../client/interner/types.js';
import { MIB } from '../../allocators/primitives/heap.js';
import { formatSize } from '../../wire/text/sizes.js';
import { connected, SessionInterner, withConnectionFlags } from '../connection.js';
import { type InputFlags, wholeNumber, withFile } from '../flags.js';
import { countableIncrement, type Earlier, newIn, readEarlier } from '../transfer/increments.js';
import { appendTo } from '../output.js';
import { readText } from '../records.js';
import { formatCount, openInput, Progress, warn, writeOut } from '../terminal.js';

/** The longest string that any server takes, all in escapes. */
const MAX_ENTRY_BYTES = 100 * MIB;

const UNCOUNTABLE =
  'This export does not have one line for each id, so its lines can no longer be counted for --from. Use --append FILE for the next increment.';

/** Throws unless the namespace still has the history that the file is of. */
async function checkSameHistory(
  session: Session,
  path: string,
  { nextId, last }: Earlier,
  count: number,
): Promise<void> {
  const client = new SessionInterner(session);
  const strings = await client.resolve(last.map(({ id }) => id as StringId));
  const gone = last.filter((_, at) => strings[at] === null);
  const ids = await client.lookup(gone.map(({ string }) => fromWire(string ?? '')));
  const isSame = (string: Value | null, at: number): boolean =>
    string === null ||
    Buffer.compare(toBytes(string), toBytes(fromWire(last[at].string ?? ''))) === 0;
  if (
    nextId <= count &&
    strings.every(isSame) &&
    ids.every((id, at) => id === null || id > gone[at].id)
  )
    return;
  throw new Error(
    `${path} has ids that the namespace does not, so it was dropped or restored since. Take a full export.`,
  );
}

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
      session.export(firstId, firstId > 0 && deleted > 0);
    if (append === undefined) {
      if (from !== undefined && from > count)
        warn(
          `The namespace has given only ${count} ids, so it is not the one that an export of ${from} came from.`,
        );
      return writeAll(
        countableIncrement(blocksFrom(from ?? 0), () => from && warn(UNCOUNTABLE)),
        writeOut,
      );
    }
    await appendTo(append, async (chunks, write) => {
      const earlier = await readEarlier(append, readText(chunks, 'utf-8', MAX_ENTRY_BYTES));
      await checkSameHistory(session, append, earlier, count);
      await writeAll(newIn(blocksFrom(earlier.nextId), earlier), write);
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
