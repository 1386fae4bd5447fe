/* One input of `encode` or `decode`, whose warnings and errors name it. */
import { openTable } from '../formats/open.js';
import { type Mapper, type Plan, StrictError, type Table } from '../formats/table.js';
import { messageOf } from '../wire/errors.js';
import { partitionOfColumn } from './output-directory.js';
import type { Partition } from './partitions.js';
import { formatCount, openInput, type Progress } from './terminal.js';

/** Runs `work`, and starts the message of its error with `prefix`. */
export async function naming<T>(prefix: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    // A warning has its prefix already.
    if (error instanceof StrictError) throw error;
    throw new Error(prefix + messageOf(error), { cause: error });
  }
}

/** Spark leaves a partition's column out of its files, and keeps it only in their paths. */
function withPartitionHint(error: Error, path: string | undefined, plan: Plan): Error {
  const directory = partitionOfColumn(path ?? '', plan);
  if (directory === undefined || !error.message.includes('There is no column')) return error;
  return new Error(
    `${path}: a column that was named is only in the name of the partition ${directory}, and not in the file. Write the table without partitions by that column, or leave it out of --columns.`,
  );
}

export class InputTable {
  /** The cells so far whose string had no id. */
  unknownCells = 0;

  private constructor(
    private readonly input: Awaited<ReturnType<typeof openInput>>,
    private readonly table: Table,
    private readonly prefix: string,
    private readonly warn: Plan['warn'],
  ) {}

  static async open({ input: path, isPart }: Partition, plan: Plan): Promise<InputTable> {
    const prefix = path === undefined ? '' : `${path}: `;
    const warn = (message: string): void => plan.warn(prefix + message);
    const input = await openInput(path);
    const table = await naming(prefix, async () => {
      const opened = await openTable({ ...input, isPart }, { ...plan, warn });
      opened.check?.();
      return opened;
    }).catch((error: unknown) => Promise.reject(withPartitionHint(error as Error, path, plan)));
    return new InputTable(input, table, prefix, warn);
  }

  async describe(): Promise<string> {
    const { dialect, rows } = await naming(this.prefix, () => this.table.describe());
    return [this.prefix + dialect, ...rows.map((row) => `  ${JSON.stringify(row)}`), ''].join('\n');
  }

  async transcode(
    mapper: Mapper,
    write: (bytes: Uint8Array) => Promise<void>,
    progress?: Progress,
  ): Promise<void> {
    await naming(this.prefix, () => this.checkOrigins(mapper));
    const pieces = this.table.transcode(mapper);
    for (;;) {
      const step = await naming(this.prefix, () => pieces.next());
      if (step.done) return this.close();
      const { bytes, rows, unknownCells = this.unknownCells } = step.value;
      this.unknownCells = unknownCells;
      await write(bytes);
      progress?.update(() => `${this.prefix}${formatCount(rows)} rows${this.input.share()}`);
    }
  }

  close(): void {
    this.table.close?.();
    this.input.close();
  }

  /** Warns of each column that is about to be decoded by another namespace than encoded it. */
  private async checkOrigins(mapper: Mapper): Promise<void> {
    for (const { name, group, namespace, epoch } of this.table.origins ?? []) {
      const used = await mapper.originOf(group);
      // A copy of a namespace under another name has the same epoch, and the same ids.
      if (used.epoch === epoch) continue;
      this.warn(
        used.namespace === namespace
          ? `The column "${name}" was encoded in the epoch ${epoch} of the namespace "${namespace}", which now has the epoch ${used.epoch}, so its strings may be wrong. Check that --data-dir or --url names the store that encoded it.`
          : `The column "${name}" was encoded in the namespace "${namespace}", but is decoded in "${used.namespace}", so its strings may be wrong. Pass --columns ${name}=${namespace}, or leave --columns out.`,
      );
    }
  }
}
