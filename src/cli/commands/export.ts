/* `export`: a namespace as JSON lines that `import` restores exactly, or as a table for a join. */
import { type Command, Option } from 'commander';
import type { Session } from '../../client/interner/session.js';
import { formatSize } from '../../wire/text/sizes.js';
import type { NamespaceInfo } from '../../wire/wire.js';
import { connected, type ConnectionFlags, withConnectionFlags } from '../connection.js';
import { wholeNumber } from '../flags.js';
import { appendTo, writeOutput } from '../output.js';
import { Progress, warn } from '../terminal.js';
import { checkEarlierExport } from '../transfer/earlier-export.js';
import { exportAsTable, type TableFormat } from '../transfer/export-table.js';
import { followToFile, followToOutput } from '../transfer/follow.js';
import {
  countableIncrement,
  exportFrom,
  isInsideSkip,
  newIn,
  readExport,
} from '../transfer/increments.js';

const FORMATS = ['jsonl', 'ndjson', 'csv', 'tsv', 'parquet'] as const;

const UNCOUNTABLE =
  'This export does not have one line for each id, so its lines can no longer be counted for --from. Use --append FILE for the next increment.';

interface ExportFlags extends Pick<ConnectionFlags, 'dataDir'> {
  readonly follow?: boolean;
  readonly from?: number;
  readonly append?: string;
  readonly output?: string;
  readonly format?: (typeof FORMATS)[number];
}

/** Undefined for JSON lines. */
function tableFormatOf({ format, output = '' }: ExportFlags): TableFormat | undefined {
  const name = format ?? /\.(\w+?)(?:\.gz|\.zstd?)?$/.exec(output.toLowerCase())?.[1];
  if (name === 'pq') return 'parquet';
  return name === 'csv' || name === 'tsv' || name === 'parquet' ? name : undefined;
}

/** `--from` has no earlier file to compare with, but some ids can't be where one of this history ended. */
async function checkFrom(session: Session, info: NamespaceInfo, from: number): Promise<void> {
  if (from > info.strings)
    warn(
      `The namespace has given only ${info.strings} ids, so it is not the one that an export of ${from} came from.`,
    );
  else if (info.deleted > 0 && (await isInsideSkip(session, from)))
    warn(
      `Id ${from} is inside a run of skipped ids, so the namespace may have been restored since an export ended there. If so, take a full export.`,
    );
}

function contentOf(
  session: Session,
  info: NamespaceInfo,
  flags: ExportFlags,
): AsyncIterable<Uint8Array> {
  const { from: firstId = 0 } = flags;
  const format = tableFormatOf(flags);
  if (format)
    return exportAsTable(session.export(firstId, false), format, { firstId, endId: info.strings });
  const blocks = exportFrom(session, firstId, info.deleted);
  return countableIncrement(blocks, () => firstId > 0 && warn(UNCOUNTABLE));
}

function follow(flags: ExportFlags, command: Command): Promise<void> {
  const { append, from = 0, output = '-' } = flags;
  if (flags.dataDir !== undefined)
    throw new Error('--follow needs a server: nothing can change a directory that it holds.');
  if (output !== '-' || tableFormatOf(flags))
    throw new Error('--follow writes JSON lines, to standard output or with --append FILE.');
  return connected(command, {}, async (connection, namespace) => {
    const session = connection.session(namespace);
    const info = await connection.info(namespace);
    if (append !== undefined) return followToFile(session, append);
    await checkFrom(session, info, from);
    return followToOutput(session, from);
  });
}

function run(flags: ExportFlags, command: Command): Promise<void> {
  if (flags.follow) return follow(flags, command);
  const { append, output = '-' } = flags;
  const progress = new Progress();
  const showsProgress = append !== undefined || output !== '-' || !process.stdout.isTTY;
  const writeAll = async (
    blocks: AsyncIterable<Uint8Array>,
    write: (block: Uint8Array) => Promise<void>,
  ): Promise<void> => {
    let sizeBytes = 0;
    for await (const block of blocks) {
      await write(block);
      sizeBytes += block.length;
      if (showsProgress) progress.update(() => `${formatSize(sizeBytes)} exported`);
    }
  };
  return connected(command, {}, async (connection, namespace) => {
    const session = connection.session(namespace);
    const info = await connection.info(namespace);
    if (append !== undefined) {
      return appendTo(append, async (chunks, write) => {
        const earlier = await checkEarlierExport(append, readExport(chunks, 'utf-8'), session);
        const increment = exportFrom(session, earlier.nextId, info.deleted);
        await writeAll(newIn(increment, earlier.deleted), write);
      });
    }
    await checkFrom(session, info, flags.from ?? 0);
    await writeOutput(output, (write) => writeAll(contentOf(session, info, flags), write));
  }).finally(() => progress.clear());
}

export function addExport(program: Command): void {
  withConnectionFlags(program.command('export'))
    .description('write every id and string, as JSON lines, CSV or Parquet')
    .option('-o, --output <file>', 'appears whole or not at all (default: standard output)')
    .addOption(
      new Option('--format <name>', "(default: by the output's name, or else jsonl)").choices(
        FORMATS,
      ),
    )
    .option(
      '--from <id>',
      'the first id; in JSON lines, the deletes of earlier ones come with it',
      wholeNumber,
    )
    .addOption(
      new Option(
        '--append <file>',
        'add what is new, deletes too, to earlier JSON lines',
      ).conflicts(['from', 'output', 'format']),
    )
    .option('--follow', 'go on writing each change, until stopped; with --append, it can resume')
    .action(run);
}
