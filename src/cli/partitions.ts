/* The files that `encode` and `decode` read, and where each is written. */
import { readdir, stat } from 'node:fs/promises';
import { dirname, join, relative, resolve, sep } from 'node:path';

export interface Partition {
  /** Undefined for standard input, or standard output. */
  readonly input: string | undefined;
  readonly output: string | undefined;
}

function isDirectory(path: string): Promise<boolean> {
  return stat(path).then(
    (stats) => stats.isDirectory(),
    () => false,
  );
}

/** In the order of their names. Spark and Hive mark what is not data with a leading _ or dot. */
async function filesIn(path: string): Promise<string[]> {
  if (!(await isDirectory(path))) return [path];
  const names = (await readdir(path)).filter((name) => !/^[_.]/.test(name)).sort();
  return (await Promise.all(names.map((name) => filesIn(join(path, name))))).flat();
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
): Promise<{ partitions: Partition[]; isIntoDirectory: boolean }> {
  const named = paths.filter((path) => path !== '-');
  if (named.length < paths.length && paths.length > 1)
    throw new Error('Standard input can only be read alone.');
  const inputs = (await Promise.all(named.map(filesIn))).flat();
  if (inputs.length === 0 && named.length > 0) throw new Error(`${named[0]} holds no files.`);
  const isSeveral = inputs.length > 1 || inputs[0] !== named[0];
  const isIntoDirectory =
    output !== undefined &&
    inputs.length > 0 &&
    (isSeveral || /[/\\]$/.test(output) || (await isDirectory(output)));
  if (!isIntoDirectory) {
    const partitions = (inputs.length > 0 ? inputs : [undefined]).map((input) => ({
      input,
      output,
    }));
    return { partitions, isIntoDirectory };
  }
  const root = commonDirectory(
    await Promise.all(
      named.map(async (path) => resolve((await isDirectory(path)) ? path : dirname(path))),
    ),
  );
  if (root === resolve(output))
    throw new Error(`${output} holds the input, which would be replaced. Give another --output.`);
  const partitions = inputs.map((input) => ({
    input,
    output: join(output, relative(root, resolve(input))),
  }));
  return { partitions, isIntoDirectory };
}
