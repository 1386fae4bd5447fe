/* The files that `encode` and `decode` read, and where each is written. */
import { readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { tableFormatOf, warnOfTableFormats } from './table-formats.js';
import { warn as printWarning } from './terminal.js';

export interface Partition {
  /** Undefined for standard input, or standard output. */
  readonly input: string | undefined;
  readonly output: string | undefined;
  /** Whether the input is in a directory that was named, or is one of several files. */
  readonly isPart: boolean;
}

function isDirectory(path: string): Promise<boolean> {
  return stat(path).then(
    (stats) => stats.isDirectory(),
    () => false,
  );
}

/** Spark and Hive mark what is not data with a leading dot or _, but `_day=1` is a partition. */
export function isHidden(name: string): boolean {
  return /^(\.|_[^=]*$)/.test(name);
}

/** In the order of their names. `skipped` is the output, which may be inside an input directory. */
async function filesIn(path: string, skipped: string | undefined): Promise<string[]> {
  if (!(await isDirectory(path))) return [path];
  const logs = (await tableFormatOf(path))?.logs ?? [];
  const inner = (await readdir(path))
    .filter((name) => !isHidden(name) && !logs.includes(name))
    .sort()
    .map((name) => join(path, name));
  const files: string[][] = [];
  for (const each of inner)
    if (resolve(each) !== skipped || !(await isDirectory(each)))
      files.push(await filesIn(each, skipped));
  return files.flat();
}

/** The absolute path with no symbolic links. Its last parts need not exist yet. */
export function realPathOf(path: string): Promise<string> {
  return realpath(path).catch(async () =>
    dirname(path) === path ? resolve(path) : join(await realPathOf(dirname(path)), basename(path)),
  );
}

/** Whether the path is the directory, or is below it. */
export function isInside(path: string, directory: string): boolean {
  const way = relative(directory, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

function commonDirectory(directories: string[]): string {
  const holdsAll = (root: string): boolean =>
    directories.every((directory) => relative(root, directory).split(sep)[0] !== '..');
  let root = directories[0];
  while (!holdsAll(root)) root = dirname(root);
  return root;
}

/** In an output directory, each file keeps its path below the directory that holds them all. */
export async function partitionsOf(
  paths: readonly string[],
  output: string | undefined,
  warn = printWarning,
): Promise<{ partitions: Partition[]; isIntoDirectory: boolean }> {
  const named = paths.filter((path) => path !== '-');
  if (named.length < paths.length && paths.length > 1)
    throw new Error('Standard input can only be read alone.');
  const skipped = output === undefined ? undefined : resolve(output);
  const inputs = (await Promise.all(named.map((path) => filesIn(path, skipped)))).flat();
  if (inputs.length === 0 && named.length > 0)
    throw new Error(`${named[0]} holds no files, leaving out names that start with _ or a dot.`);
  await warnOfTableFormats(inputs, named, warn);
  const isSeveral = inputs.length > 1 || inputs[0] !== named[0];
  const isIntoDirectory =
    output !== undefined &&
    inputs.length > 0 &&
    (isSeveral || /[/\\]$/.test(output) || (await isDirectory(output)));
  if (!isIntoDirectory) {
    const partitions = (inputs.length > 0 ? inputs : [undefined]).map((input) => ({
      input,
      output,
      isPart: isSeveral,
    }));
    return { partitions, isIntoDirectory };
  }
  const root = commonDirectory(
    await Promise.all(
      named.map(async (path) => resolve((await isDirectory(path)) ? path : dirname(path))),
    ),
  );
  if ((await realPathOf(root)) === (await realPathOf(output)))
    throw new Error(`${output} holds the input, which would be replaced. Give another --output.`);
  const partitions = inputs.map((input) => ({
    input,
    output: join(output, relative(root, resolve(input))),
    isPart: isSeveral,
  }));
  return { partitions, isIntoDirectory };
}
