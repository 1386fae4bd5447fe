/* What `encode` and `decode` check of a directory that they write several files into. */
import { existsSync, readdirSync, realpathSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { unescape as unescapeKey } from 'node:querystring';
import { placesOf } from '../formats/names.js';
import type { Plan } from '../formats/table.js';
import { logsAmong } from '../log/file/names.js';
import { isHidden, isInside, type Partition, realPathOf } from './partitions.js';

/** The directory of the path, such as `land=no`, that holds the value of a chosen column. */
export function partitionOfColumn(path: string, { columns }: Plan): string | undefined {
  return dirname(path)
    .split(sep)
    .find((directory) => {
      const key = /^([^=]+)=/.exec(directory)?.[1];
      if (key === undefined) return false;
      const spellings = [key, unescapeKey(key)];
      return columns.some(({ name }) => placesOf(name, spellings).length > 0);
    });
}

/** The first data directory at or below `directory`. No symbolic link below it is followed. */
function storeIn(directory: string): string | undefined {
  const entries = readdirSync(directory, { withFileTypes: true });
  if (logsAmong(entries.map(({ name }) => name)).length > 0) return directory;
  return entries
    .filter((entry) => entry.isDirectory() && entry.name !== 'lost+found')
    .map(({ name }) => storeIn(join(directory, name)))
    .find((found) => found !== undefined);
}

export class OutputDirectory {
  private readonly path: string;
  /** The files that the run writes, and the directories on the way to them. */
  private readonly planned = new Set<string>();

  constructor(
    private readonly given: string,
    private readonly partitions: readonly Partition[],
  ) {
    this.path = resolve(given);
    for (const { output = '' } of partitions) this.addPlanned(resolve(output));
  }

  private addPlanned(file: string): void {
    for (let at = file; at !== this.path; at = dirname(at)) this.planned.add(at);
  }

  /** Refuses, or warns of, whatever would make the output wrong or lose a file. */
  async check(plan: Plan, flags: { overwrite?: boolean; dataDir?: string }): Promise<void> {
    if (existsSync(this.path) && !statSync(this.path).isDirectory())
      throw new Error(`${this.given} is a file, and several files need a directory as --output.`);
    if (plan.suffix === undefined) this.refusePartitionColumns(plan);
    await this.refuseLosses(flags.overwrite ?? false, flags.dataDir);
    // One file that is put into a directory does not make that directory a table.
    if (flags.overwrite === undefined && this.partitions[0].isPart) this.warnOfLeftovers(plan.warn);
  }

  /** Readers take a partition's value from its path, which the output would keep as it is. */
  private refusePartitionColumns(plan: Plan): void {
    for (const { input, output = '' } of this.partitions) {
      const directory = partitionOfColumn(relative(this.path, output), plan);
      if (directory !== undefined)
        throw new Error(
          `${input}: the files are partitioned by a column that was named, and the output would keep its values in its paths, as in ${directory}. Write the table without partitions by that column, or leave it out of --columns.`,
        );
    }
  }

  /** Refuses to write over an input. With --overwrite, refuses to remove what the run needs. */
  private async refuseLosses(
    overwrites: boolean,
    dataDirectory: string | undefined,
  ): Promise<void> {
    const real = await realPathOf(this.given);
    const refuse = (what: string): never => {
      throw new Error(
        `${this.given} holds ${what}, which would be replaced. Give another --output.`,
      );
    };
    for (const { input = '' } of this.partitions) {
      const places = [
        await realPathOf(input),
        join(await realPathOf(dirname(input)), basename(input)),
      ];
      for (const place of places.filter((each) => isInside(each, real)))
        if (overwrites || this.planned.has(join(this.path, relative(real, place))))
          refuse('the input');
    }
    if (!overwrites) return;
    if (isInside(await realPathOf('.'), real)) refuse('the current directory');
    if (dataDirectory !== undefined && isInside(await realPathOf(dataDirectory), real))
      refuse('the data directory');
    // With --url, nothing but its files shows where the server keeps its ids.
    const store = existsSync(real) ? storeIn(real) : undefined;
    if (store !== undefined) refuse(`the data directory ${store}`);
  }

  /** Warns of an older file that a reader of the directory would take for part of this output. */
  private warnOfLeftovers(warn: Plan['warn']): void {
    const first = this.leftovers().find((path) => this.affectsReaders(path));
    if (first !== undefined)
      warn(
        `${this.given} already holds ${relative(this.path, first)}, which this run does not replace, so a reader may get old rows too. Pass --overwrite to replace the directory whole, or --no-overwrite to add to it.`,
      );
  }

  /** For --overwrite. The directory itself stays, since it may be a link or a mount point. */
  removeLeftovers(): void {
    // A file that was written through a link, or where case is ignored, is there under another name.
    const real = realpathSync.native(this.path);
    for (const { output = '' } of this.partitions) {
      const written = realpathSync.native(output);
      if (isInside(written, real)) this.addPlanned(join(this.path, relative(real, written)));
    }
    for (const path of this.leftovers())
      if (basename(path) !== 'lost+found') rmSync(path, { recursive: true, force: true });
  }

  /** The entries that the run does not write. No symbolic link is followed. */
  private leftovers(directory = this.path): string[] {
    if (!existsSync(directory)) return [];
    return readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
      const path = join(directory, entry.name);
      if (!this.planned.has(path)) return path;
      return entry.isDirectory() ? this.leftovers(path) : [];
    });
  }

  private affectsReaders(path: string): boolean {
    const name = basename(path);
    // Spark checks a file against the checksum beside it, and some readers trust a log or a summary.
    const checked = /^\.(.+)\.crc$/.exec(name)?.[1];
    if (checked !== undefined) return this.planned.has(join(dirname(path), checked));
    if (/^(_delta_log|_spark_metadata|_metadata|\.hoodie)$/.test(name)) return true;
    return !isHidden(name) && name !== 'lost+found';
  }
}
