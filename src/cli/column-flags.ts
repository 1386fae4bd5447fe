/* The flags of `encode` and `decode`. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { DELIMITERS } from '../formats/csv/dialect.js';
import type { CsvOptions, Plan } from '../formats/table.js';
import { DEFAULT_NAMESPACE, type Operation } from '../wire/wire.js';
import { namespaceName, withEncoding } from './flags.js';

const MAX_DELIMITER_BYTES = 16;

export interface NamedColumn {
  readonly name: string;
  readonly namespace: string | undefined;
}

export interface ColumnFlags extends Omit<CsvOptions, 'hasHeader'> {
  readonly columns: NamedColumn[];
  readonly header: boolean;
  readonly format?: Plan['format'] | 'tsv' | 'ndjson';
  readonly namespace?: string;
  readonly encoding?: string;
  readonly output?: string;
  readonly knownOnly?: boolean;
  readonly dryRun?: boolean;
}

/** A name in quotes may hold commas and equals signs, as in CSV. */
function columnList(text: string, earlier: NamedColumn[] = []): NamedColumn[] {
  const items = `${text},`.matchAll(/(?:"((?:[^"]|"")*)"|([^,]*?))(?:=([^=,]*))?,/gy);
  const columns = [...items].map((item) => {
    const [, quoted, plain = '', namespace] = item as (string | undefined)[];
    return {
      name: quoted?.replaceAll('""', '"') ?? plain,
      namespace: namespace === undefined ? namespace : namespaceName(namespace.trim()),
    };
  });
  return [...earlier, ...columns];
}

function delimiterText(text: string): string {
  const names: Record<string, string> = { ...DELIMITERS, pipe: '|', '\\t': '\t' };
  if (Object.hasOwn(names, text)) return names[text];
  // An id, or a quote, must not look like it.
  if (/^[^\d"\r\n\0]+$/.test(text) && Buffer.byteLength(text) <= MAX_DELIMITER_BYTES) return text;
  throw new InvalidArgumentError(
    `Give up to ${MAX_DELIMITER_BYTES} bytes with no digit or quote, or one of ${Object.keys(DELIMITERS).join(', ')}.`,
  );
}

function markOrNone(text: string): string {
  if (text === 'none') return '';
  if (/^[!-/:-~]$/.test(text)) return text;
  throw new InvalidArgumentError('Give one ASCII character that is no digit, or none.');
}

export function withColumnFlags(command: Command): Command {
  return withEncoding(command)
    .argument('[files...]', 'or directories of them; standard input if none, or "-"')
    .requiredOption(
      '-c, --columns <list>',
      'such as src,dst, or user=users,item=items for a namespace each',
      columnList,
    )
    .option(
      '-o, --output <path>',
      'a file, or a directory for several; appears whole or not at all (default: standard output)',
    )
    .option('--dry-run', 'change nothing, and say how the input is understood')
    .addOption(
      new Option('--format <name>', '(default: found from the content)').choices([
        'csv',
        'tsv',
        'jsonl',
        'ndjson',
        'parquet',
      ]),
    )
    .option(
      '-d, --delimiter <text>',
      'such as ";", tab, space or "::" (default: found from the first rows)',
      delimiterText,
    )
    .option(
      '--no-header',
      'the columns are numbers from 1, and lines that start with # are comments',
    )
    .option('--comment <character>', 'what a comment line starts with, or none', markOrNone)
    .option(
      '--quote <character>',
      'what a cell may be quoted with, or none (default: ")',
      markOrNone,
    )
    .addOption(
      new Option(
        '--escape <kind>',
        'how a quote is written inside quotes (default: double)',
      ).choices(['double', 'backslash']),
    )
    .option('--trim', 'spaces around a cell are layout')
    .option('--no-trim', 'spaces around a cell are part of it, with no warning')
    .option('--ragged', 'rows may be longer than the header');
}

/** Each column's group is an index into `namespaces`. */
export function planOf(
  flags: ColumnFlags,
  operation: Operation,
): Omit<Plan, 'warn'> & { namespaces: string[] } {
  const spaces = flags.columns.map(
    ({ namespace }) => namespace ?? flags.namespace ?? DEFAULT_NAMESPACE,
  );
  const namespaces = [...new Set(spaces)];
  const columns = flags.columns.map(({ name }, at) => ({
    name,
    group: namespaces.indexOf(spaces[at]),
  }));
  const { format: given, encoding, header: hasHeader } = flags;
  const format = given === 'tsv' ? 'csv' : given === 'ndjson' ? 'jsonl' : given;
  const delimiter = flags.delimiter ?? (given === 'tsv' ? '\t' : undefined);
  return {
    operation,
    namespaces,
    columns,
    format,
    encoding,
    csv: { ...flags, delimiter, hasHeader },
  };
}
