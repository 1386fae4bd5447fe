/* `encode` and `decode`: a table in, and the same table out with some columns replaced. */
import { type Command, InvalidArgumentError } from 'commander';
import { ensureNamespace } from '../../interner/session.js';
import { DEFAULT_NAMESPACE } from '../../wire/wire.js';
import { connected, withConnectionFlags } from '../connection.js';
import { DELIMITERS } from '../../formats/csv/layout.js';
import { openTable } from '../../formats/csv/transcode.js';
import { namespaceName, withFile } from '../flags.js';
import { writeOutput } from '../output.js';
import { formatCount, openInput, Progress } from '../terminal.js';

interface Column {
  readonly name: string;
  readonly namespace: string | undefined;
}

interface Flags {
  columns: Column[];
  header: boolean;
  namespace?: string;
  delimiter?: number;
  encoding?: string;
  output?: string;
  knownOnly?: boolean;
  spreadsheet?: boolean;
}

function columnList(text: string, earlier: Column[] = []): Column[] {
  const columns = text.split(',').map((item) => {
    const [, name, namespace] = /^(.*?)(?:=([^=]*))?$/s.exec(item) as (string | undefined)[];
    if (!name?.trim())
      throw new InvalidArgumentError('Give names like src,dst or user=users,item=items.');
    return {
      name,
      namespace: namespace === undefined ? namespace : namespaceName(namespace.trim()),
    };
  });
  return [...earlier, ...columns];
}

function delimiterByte(text: string): number {
  const names: Partial<Record<string, number>> = {
    ...DELIMITERS,
    pipe: DELIMITERS.bar,
    '\\t': DELIMITERS.tab,
  };
  if (Object.hasOwn(names, text)) return names[text] as number;
  // An id, or a quote, must not look like it.
  if (text.length === 1 && text < '\x80' && !/[\d"\r\n\0]/.test(text)) return text.charCodeAt(0);
  throw new InvalidArgumentError(
    `Give one ASCII character, or one of ${Object.keys(DELIMITERS).join(', ')}.`,
  );
}

async function run(path: string | undefined, flags: Flags, command: Command): Promise<void> {
  const operation = command.name() === 'decode' ? 'resolve' : flags.knownOnly ? 'lookup' : 'intern';
  const spaces = flags.columns.map(
    ({ namespace }) => namespace ?? flags.namespace ?? DEFAULT_NAMESPACE,
  );
  const namespaces = [...new Set(spaces)];
  const columns = flags.columns.map(({ name }, at) => ({
    name,
    group: namespaces.indexOf(spaces[at]),
  }));
  const input = await openInput(path);
  const { delimiter, encoding, header: hasHeader, spreadsheet: isForSpreadsheet = false } = flags;
  const table = await openTable(input.chunks, {
    operation,
    columns,
    hasHeader,
    delimiter,
    encoding,
    isForSpreadsheet,
  });

  const progress = new Progress();
  const creates = operation === 'intern';
  await writeOutput(flags.output, (write) =>
    connected(command, { creates }, async (connection) => {
      for (const name of creates ? namespaces : []) await ensureNamespace(connection, name);
      for await (const { bytes, lines } of table.through(
        namespaces.map((namespace) => connection.session(namespace)),
      )) {
        await write(bytes);
        if (flags.output || !process.stdout.isTTY)
          progress.update(() => `${formatCount(lines)} lines${input.share()}`);
      }
    }),
  ).finally(() => progress.clear());
}

export function addColumnCommands(program: Command): void {
  const add = (name: string, description: string): Command =>
    withFile(withConnectionFlags(program.command(name)))
      .description(description)
      .requiredOption(
        '-c, --columns <list>',
        'such as src,dst, or user=users,item=items for a namespace each',
        columnList,
      )
      .option(
        '-d, --delimiter <character>',
        'such as ";" or tab (default: found from the first rows)',
        delimiterByte,
      )
      .option(
        '--no-header',
        'the columns are numbers from 1, and lines that start with # are comments',
      )
      .option('-o, --output <file>', 'appears whole or not at all (default: standard output)')
      .action(run);
  add('encode', "replace a table's columns with ids").option(
    '--known-only',
    'never insert; leave an unseen string empty',
  );
  add('decode', "replace a table's columns of ids with their strings").option(
    '--spreadsheet',
    'write cells that could run as formulas so that they stay text',
  );
}
