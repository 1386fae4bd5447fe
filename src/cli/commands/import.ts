/* `import`: our own export, or any table of ids and strings, into a namespace with no id changed. */
import { type Command, Option } from 'commander';
import type { Plan } from '../../formats/table.js';
import { InterndError } from '../../wire/errors.js';
import { formatSize } from '../../wire/text/sizes.js';
import { MAX_ID } from '../../wire/wire.js';
import { type ColumnFlags, columnList, planOf, withDialectFlags } from '../column-flags.js';
import { connected, withConnectionFlags } from '../connection.js';
import { between, withEncoding } from '../flags.js';
import { naming } from '../input-table.js';
import { partitionsOf } from '../partitions.js';
import { formatCount, openInput, Progress, writeOut } from '../terminal.js';
import type { Survey } from '../transfer/check-namespace.js';
import { GatheredTable } from '../transfer/gathered-table.js';
import { importTable } from '../transfer/import-table.js';
import { readExport } from '../transfer/increments.js';
import { type Input, type InputKind, kindOf } from '../transfer/input-kind.js';
import { warnOfFileOrder } from '../transfer/numbered-lines.js';
import { TableReader } from '../transfer/read-table.js';

interface ImportFlags extends Omit<ColumnFlags, 'format'> {
  readonly format?: ColumnFlags['format'] | 'lines';
  readonly retireGaps?: boolean;
  readonly nextId?: number;
  readonly dataDir?: string;
}

/** Any of these says that the input is a table. So does --no-header. */
const TABLE_FLAGS = [
  'columns',
  'format',
  'retireGaps',
  'nextId',
  'delimiter',
  'headerLine',
  'asText',
] as const;

const TABLE_HINT =
  'If this is a table and not an export, name its columns with --columns, or pass --format lines.';

const NEITHER_KIND =
  'Line 1: This is not an export, which is JSON lines, and it has no header with the columns id and string. If it is a table, name its columns with --columns, or pass --no-header. If each line is a string, pass --format lines.';

/** The store reads an export itself, line by line, and keeps what came before a bad one. */
async function importExport(
  input: Input,
  kind: InputKind,
  flags: ImportFlags,
  command: Command,
  progress: Progress,
): Promise<string> {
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
  ).catch((error: unknown) => {
    if (!(error instanceof InterndError)) throw error;
    const isForeign = error.code === 'INVALID_REQUEST' && error.index === 0;
    if (isForeign && kind === 'unknown') throw new Error(NEITHER_KIND, { cause: error });
    const hasGap = error.code === 'IMPORT_CONFLICT' && error.message.includes('leaves a gap');
    throw isForeign || hasGap ? new Error(`${error.message} ${TABLE_HINT}`) : error;
  });
  return `Imported ${formatCount(imported)} strings.`;
}

/** The plan's first column is that of the ids, and its second that of the strings. */
function tablePlanOf(flags: ImportFlags): Plan {
  const { columns, format, header } = flags;
  if (format === 'lines' && columns)
    throw new Error('--format lines takes each whole line as a string, so it has no --columns.');
  if (columns && (columns.length !== 2 || columns.some(({ namespace }) => namespace)))
    throw new Error('--columns takes the column of ids and then that of strings, like id,name.');
  const names = columns?.map(({ name }) => name) ?? (header ? ['id', 'string'] : ['1', '2']);
  return {
    ...planOf({ ...flags, format: format === 'lines' ? undefined : format }, 'intern'),
    columns: names.map((name, group) => ({ name, group })),
  };
}

function summaryOf({ strings, retired, known }: Survey): string {
  return [
    `Imported ${formatCount(strings)} strings.`,
    known > 0 ? `The namespace had ${formatCount(known)} already.` : [],
    retired > 0 ? `Retired ${formatCount(retired)} ${retired === 1 ? 'id' : 'ids'}.` : [],
  ]
    .flat()
    .join(' ');
}

async function importFiles(
  paths: string[],
  flags: ImportFlags,
  command: Command,
  progress: Progress,
): Promise<string> {
  const plan = tablePlanOf(flags);
  const { partitions } = await partitionsOf(paths, undefined, plan.warn);
  if (flags.format === 'lines') {
    const found = partitions.flatMap(({ input }) => (input && !paths.includes(input) ? input : []));
    warnOfFileOrder(found, plan.warn);
  }
  const isOneFile = !partitions[0].isPart;
  const mayBeExport =
    isOneFile && flags.header && TABLE_FLAGS.every((name) => flags[name] === undefined);
  const table = new GatheredTable();
  try {
    const reader = new TableReader(table, plan, flags.format === 'lines', progress);
    for (const { input: path, isPart } of partitions) {
      const opened = await openInput(path);
      const prefix = isOneFile || path === undefined ? '' : `${path}: `;
      const { kind, input } = await naming(prefix, () => kindOf(opened, plan.format));
      if (mayBeExport && (kind === 'json' || kind === 'unknown'))
        return await importExport(input, kind, flags, command, progress);
      await reader.read({ ...input, isPart }, kind, path);
    }
    await table.checkStringsDiffer();
    const { retireGaps = false, nextId } = flags;
    const isOnlyWriter = flags.dataDir !== undefined;
    const options = { retireGaps, nextId, isOnlyWriter, warn: plan.warn, progress };
    return summaryOf(
      await connected(command, { creates: true }, (connection, namespace) =>
        importTable(table, connection, namespace, options),
      ),
    );
  } finally {
    table.close();
  }
}

async function run(paths: string[], flags: ImportFlags, command: Command): Promise<void> {
  const progress = new Progress();
  const summary = await importFiles(paths, flags, command, progress).finally(() =>
    progress.clear(),
  );
  await writeOut(`${summary}\n`);
}

export function addImport(program: Command): void {
  const formats = ['csv', 'tsv', 'jsonl', 'ndjson', 'parquet', 'lines'];
  const command = withConnectionFlags(program.command('import'))
    .description(
      'load an export or a table of ids and strings, keeping the ids; run it again to resume',
    )
    .argument(
      '[files...]',
      'plain, gzip or zstd, or directories of them; standard input if none, or "-"',
    )
    .option(
      '-c, --columns <list>',
      "a table's ids and strings, such as id,name (default: id,string)",
      columnList,
    )
    .option('--retire-gaps', 'retire the ids that the table leaves out, for good')
    .option(
      '--next-id <id>',
      "retire the ids after the table's last, up to this one",
      between(0, MAX_ID + 1),
    )
    .option('--strict', 'stop at any warning about the input, before anything is stored')
    .addOption(
      new Option(
        '--format <name>',
        'with lines, each line is a string, numbered from 0 (default: found from the content)',
      ).choices(formats),
    )
    .option('--as-text', 'take integers and UUIDs in Parquet as the text that they have in CSV')
    .option('--no-as-text', 'take UUIDs as their 16 bytes, with no warning');
  withDialectFlags(withEncoding(command)).action(run);
}
