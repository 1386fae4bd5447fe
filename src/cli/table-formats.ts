/*
 * Table formats, such as Delta Lake, keep a log that says which of a directory's files hold the
 * table's rows now. Reading every file gives deleted rows too, and updated ones twice.
 */
import { readdir } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';

interface TableFormat {
  /** What the directory is, in a warning. */
  readonly name: string;
  /** The entry of the table's directory that shows the format. */
  readonly marker: RegExp;
  /** Where the marker has an everyday name: a file that must be in it. */
  readonly holds?: RegExp;
  /** The directories that hold no rows, though their names do not hide them. */
  readonly logs?: readonly string[];
}

const FORMATS: readonly TableFormat[] = [
  { name: 'a Delta Lake table', marker: /^_delta_log$/ },
  { name: 'a Hudi table', marker: /^\.hoodie$/ },
  {
    name: 'an Iceberg table',
    marker: /^metadata$/,
    holds: /\.metadata\.json(\.gz)?$|^version-hint\.text$|^snap-.*\.avro$/,
    logs: ['metadata'],
  },
  {
    name: 'a Paimon table',
    marker: /^snapshot$/,
    holds: /^snapshot-\d+$/,
    logs: ['snapshot', 'manifest', 'schema', 'index'],
  },
  { name: 'a transactional Hive table', marker: /^(delete_)?delta_\d{7,}_\d{7,}/ },
  { name: 'the output of a Spark stream', marker: /^_spark_metadata$/ },
];

/** The directories that a table keeps its files in: partitions, dates, buckets and hashed prefixes. */
const INNER_DIRECTORY = /=|^(data|default|\w\w|[\d-]+|bucket-\d+|(base|delta|delete_delta)_\d.*)$/;

function namesIn(directory: string): Promise<string[]> {
  return readdir(directory).catch(() => []);
}

export async function tableFormatOf(directory: string): Promise<TableFormat | undefined> {
  const names = await namesIn(directory);
  for (const format of FORMATS) {
    const { marker, holds } = format;
    const found = names.find((name) => marker.test(name));
    if (found === undefined) continue;
    if (!holds || (await namesIn(join(directory, found))).some((name) => holds.test(name)))
      return format;
  }
  return undefined;
}

/** Warns once of each table that any of the files belongs to. `named` are the paths that were given. */
export async function warnOfTableFormats(
  files: readonly string[],
  named: readonly string[],
  warn: (message: string) => void,
): Promise<void> {
  const roots = named.map((path) => resolve(path));
  const seen = new Set<string>();
  for (const file of files) {
    for (let at = dirname(resolve(file)); !seen.has(at); at = dirname(at)) {
      seen.add(at);
      const format = await tableFormatOf(at);
      if (format)
        warn(
          `${relative('.', at) || '.'} is ${format.name}, whose log is not read: every file is, so deleted rows may come back, and others come twice. Export the table to plain Parquet first.`,
        );
      const isBelowRoot = roots.some((root) => at.startsWith(join(root, '/')));
      if (format ?? !(isBelowRoot || INNER_DIRECTORY.test(basename(at)))) break;
    }
  }
}
