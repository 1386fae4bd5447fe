/* The flags of `encode` and `decode`. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { DELIMITERS } from '../formats/csv/dialect.js';
import { type CsvOptions, type Plan, StrictError } from '../formats/table.js';
import { DEFAULT_NAMESPACE, MAX_ID, type Operation } from '../wire/wire.js';
import { between, namespaceName, withEncoding } from './flags.js';
import { warn } from './terminal.js';

const MAX_DELIMITER_BYTES = 16;

export interface NamedColumn {
  readonly name: string;
  readonly namespace: string | undefined;
}

export interface ColumnFlags extends Omit<CsvOptions, 'hasHeader'> {
  readonly columns?: NamedColumn[];
  readonly header: boolean;
  readonly format?: Plan['format'] | 'tsv' | 'ndjson';
  readonly namespace?: string;
  readonly encoding?: string;
  readonly output?: string;
  readonly overwrite?: boolean;
  readonly dryRun?: boolean;
  readonly strict?: boolean;
  readonly suffix?: string;
  readonly asText?: boolean;
  readonly knownOnly?: boolean;
  readonly unknown?: number;
  readonly below?: number;
  readonly missing?: number;
}

/** A name in quotes may hold commas and equals signs, as in CSV. */
export function columnList(text: string, earlier: NamedColumn[] = []): NamedColumn[] {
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

function suffixText(text: string): string {
  if (/^[^\p{Cc}"\\]+$/u.test(text)) return text;
  throw new InvalidArgumentError('Give text with no quote or backslash, like _id.');
}

/** How delimited text is written, for any command that reads it. */
export function withDialectFlags(command: Command): Command {
  return command
    .option(
      '-d, --delimiter <text>',
      'such as ";", tab, space or "::" (default: found from the first rows)',
      delimiterText,
    )
    .option(
      '--no-header',
      'the columns are numbers from 1, and lines that start with # are comments',
    )
    .option(
      '--header-line <number>',
      'the line of the only header (default: found)',
      between(1, Number.MAX_SAFE_INTEGER),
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
    .option('--ragged', 'rows may be longer or shorter than the header');
}

function withTableFlags(command: Command): Command {
  const formats = ['csv', 'tsv', 'jsonl', 'ndjson', 'parquet'];
  command
    .argument('[files...]', 'or directories of them; standard input if none, or "-"')
    .option(
      '-o, --output <path>',
      'a file, or a directory for several; appears whole or not at all (default: standard output)',
    )
    .option('--overwrite', 'replace an output directory whole, removing its other files')
    .option('--no-overwrite', "keep an output directory's other files, with no warning")
    .option('--suffix <text>', 'keep each column, and add the result beside it', suffixText)
    .option('--dry-run', 'change nothing, and say how the input is understood')
    .option('--strict', 'stop at any warning about the input, before that place is interned')
    .addOption(new Option('--format <name>', '(default: found from the content)').choices(formats));
  return withDialectFlags(withEncoding(command));
}

const COLUMNS = '-c, --columns <list>';
const COLUMNS_HELP = 'such as src,dst, or user=users,item=items for a namespace each';

export function withEncodeFlags(command: Command): Command {
  const id = between(0, MAX_ID);
  return withTableFlags(command.requiredOption(COLUMNS, COLUMNS_HELP, columnList))
    .option('--as-text', 'take integers and UUIDs as the text that they have in CSV')
    .option('--no-as-text', 'take UUIDs as their 16 bytes, with no warning')
    .option('--known-only', 'never insert; leave an unknown string empty')
    .option('--unknown <id>', 'with --known-only: the id to write for an unknown string', id)
    .option(
      '--below <number>',
      'with --known-only: ids from this one on count as unknown',
      between(0, MAX_ID + 1),
    )
    .option('--missing <id>', 'the id to write for an empty or null cell', id);
}

export function withDecodeFlags(command: Command): Command {
  const help = `${COLUMNS_HELP} (default: those that a Parquet file records)`;
  return withTableFlags(command.option(COLUMNS, help, columnList))
    .option('--spreadsheet', 'write cells that could run as formulas so that they stay text')
    .option('--no-spreadsheet', 'write such cells as they are, with no warning');
}

/** What the flags say of how a file is written. */
export function readingOf(
  flags: Omit<ColumnFlags, 'columns'>,
): Pick<Plan, 'format' | 'encoding' | 'csv'> {
  const { format: given, encoding, header: hasHeader } = flags;
  if (!hasHeader && flags.headerLine !== undefined)
    throw new Error('Give --no-header or --header-line, not both.');
  const format = given === 'tsv' ? 'csv' : given === 'ndjson' ? 'jsonl' : given;
  const delimiter = flags.delimiter ?? (given === 'tsv' ? '\t' : undefined);
  return { format, encoding, csv: { ...flags, delimiter, hasHeader } };
}

/** The way to report doubtful input: a line on standard error, or under --strict an error. */
export function warnerOf({ strict }: { strict?: boolean }): Plan['warn'] {
  if (!strict) return warn;
  return (message) => {
    throw new StrictError(message);
  };
}

/** A column's group is an index into `namespaces`, which grows as files record others. */
export type CommandPlan = Plan & { readonly namespaces: readonly string[] };

export function planOf(flags: ColumnFlags, operation: Operation): CommandPlan {
  const { asText, suffix, unknown: unknownId, missing: missingId } = flags;
  if (operation !== 'lookup' && (unknownId ?? flags.below) !== undefined)
    throw new Error(
      '--unknown and --below need --known-only, since otherwise no string is unknown.',
    );
  const namespaces: string[] = [];
  const groupOf = (namespace: string): number =>
    namespaces.includes(namespace) ? namespaces.indexOf(namespace) : namespaces.push(namespace) - 1;
  const columns = (flags.columns ?? []).map(({ name, namespace }) => ({
    name,
    group: groupOf(namespace ?? flags.namespace ?? DEFAULT_NAMESPACE),
  }));
  const results = { asText, suffix, unknownId, missingId };
  return {
    ...readingOf(flags),
    ...results,
    operation,
    namespaces,
    columns,
    groupOf,
    warn: warnerOf(flags),
  };
}
