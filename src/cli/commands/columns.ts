/* `encode` and `decode`: tables in, and the same tables out with some columns replaced. */
import { existsSync } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import type { Command } from 'commander';
import { openTable } from '../../formats/open.js';
import type { Mapper, Table } from '../../formats/table.js';
import type { Connection } from '../../client/interner/session.js';
import { messageOf } from '../../wire/errors.js';
import { type ColumnFlags, planOf, withColumnFlags } from '../column-flags.js';
import { connected, type ConnectionFlags, withConnectionFlags } from '../connection.js';
import { StoreMapper, withCountingMapper } from '../mappers.js';
import { type Produce, writeFiles } from '../output.js';
import { type Partition, partitionsOf } from '../partitions.js';
import { formatCount, openInput, Progress, warn, writeOut } from '../terminal.js';

type Planned = ReturnType<typeof planOf>;

/** One input, whose warnings and errors name it. */
class InputTable {
  private constructor(
    private readonly input: Awaited<ReturnType<typeof openInput>>,
    private readonly table: Table,
    private readonly prefix: string,
  ) {}

  static async open(path: string | undefined, plan: Planned, say = warn): Promise<InputTable> {
    const prefix = path === undefined ? '' : `${path}: `;
    const input = await openInput(path);
    const table = await openTable(input, {
      ...plan,
      warn: (message) => say(prefix + message),
    }).catch((error: unknown) => Promise.reject(named(prefix, error)));
    return new InputTable(input, table, prefix);
  }

  async describe(): Promise<string> {
    const { dialect, rows } = await this.table
      .describe()
      .catch((error: unknown) => Promise.reject(named(this.prefix, error)));
    return [this.prefix + dialect, ...rows.map((row) => `  ${JSON.stringify(row)}`), ''].join('\n');
  }

  async transcode(
    mapper: Mapper,
    write: (bytes: Uint8Array) => Promise<void>,
    progress?: Progress,
  ): Promise<void> {
    const pieces = this.table.transcode(mapper);
    for (;;) {
      const step = await pieces
        .next()
        .catch((error: unknown) => Promise.reject(named(this.prefix, error)));
      if (step.done) return this.close();
      await write(step.value.bytes);
      progress?.update(
        () => `${this.prefix}${formatCount(step.value.rows)} rows${this.input.share()}`,
      );
    }
  }

  close(): void {
    this.input.close();
  }
}

function named(prefix: string, error: unknown): Error {
  return new Error(prefix + messageOf(error), { cause: error });
}

/** Each in turn. The start of every file has been checked when this returns. */
async function tablesOf(
  partitions: Partition[],
  plan: Planned,
): Promise<() => AsyncGenerator<[InputTable, Partition]>> {
  const [first, ...others] = partitions;
  const table = await InputTable.open(first.input, plan);
  for (const { input = '' } of others) {
    // A pipe can be read only once.
    const isPipe = (await stat(input).catch(() => undefined))?.isFIFO();
    if (!isPipe) (await InputTable.open(input, plan, () => undefined)).close();
  }
  return async function* tables() {
    yield [table, first];
    for (const partition of others) yield [await InputTable.open(partition.input, plan), partition];
  };
}

async function dryRun(command: Command, partitions: Partition[], plan: Planned): Promise<void> {
  const flags = command.optsWithGlobals<ConnectionFlags>();
  const readAll = async (mapper: Mapper): Promise<void> => {
    for (const { input } of partitions) {
      const table = await InputTable.open(input, plan);
      await writeOut(await table.describe());
      await table.transcode(mapper, () => Promise.resolve());
    }
  };
  if (plan.operation === 'resolve')
    return connected(command, {}, async (connection) =>
      readAll(await StoreMapper.open(connection, plan.namespaces, 'resolve')),
    );
  const count = (connection?: Connection): Promise<void> =>
    withCountingMapper(connection, plan.namespaces, flags, async (mapper) => {
      await readAll(mapper);
      for (const [group, counts] of mapper.counts.entries())
        await writeOut(
          `${plan.namespaces[group]}: ${formatCount(counts.new)} new strings, ${formatCount(counts.known)} known\n`,
        );
    });
  const { dataDir } = flags;
  const isUnmade =
    dataDir !== undefined && (!existsSync(dataDir) || (await readdir(dataDir)).length === 0);
  return isUnmade ? count() : connected(command, {}, count);
}

async function run(paths: string[], flags: ColumnFlags, command: Command): Promise<void> {
  const operation = command.name() === 'decode' ? 'resolve' : flags.knownOnly ? 'lookup' : 'intern';
  const plan = planOf(flags, operation);
  const output = flags.output === '-' ? undefined : flags.output;
  const { partitions, isIntoDirectory } = await partitionsOf(paths, output);
  if (flags.dryRun) return dryRun(command, partitions, plan);
  if (partitions.length > 1 && output === undefined)
    throw new Error('Several files need --output, with a directory.');

  const tables = await tablesOf(partitions, plan);
  const progress = output !== undefined || !process.stdout.isTTY ? new Progress() : undefined;
  const writeAll = (add: (path: string, produce: Produce) => Promise<void>): Promise<void> =>
    connected(command, { creates: operation === 'intern' }, async (connection) => {
      const mapper = await StoreMapper.open(connection, plan.namespaces, operation);
      for await (const [table, partition] of tables())
        await add(partition.output ?? '', (write) => table.transcode(mapper, write, progress));
    });
  const writing =
    output === undefined
      ? writeAll((_, produce) => produce(writeOut))
      : writeFiles(output, writeAll, isIntoDirectory);
  await writing.finally(() => progress?.clear());
}

export function addColumnCommands(program: Command): void {
  const add = (name: string, description: string): Command =>
    withColumnFlags(withConnectionFlags(program.command(name)))
      .description(description)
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
