/* `encode` and `decode`: tables in, and the same tables out with some columns replaced. */
import { existsSync } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import type { Command } from 'commander';
import type { Mapper } from '../../formats/table.js';
import type { Connection } from '../../client/interner/session.js';
import {
  type ColumnFlags,
  type CommandPlan,
  planOf,
  withDecodeFlags,
  withEncodeFlags,
} from '../column-flags.js';
import { connected, type ConnectionFlags, withConnectionFlags } from '../connection.js';
import { refuseOwnOutput } from '../destination.js';
import { InputTable } from '../input-table.js';
import { StoreMapper, withCountingMapper } from '../mappers.js';
import { guardingMissingId } from '../missing-id.js';
import { type Produce, writeFiles } from '../output.js';
import { OutputDirectory } from '../output-directory.js';
import { type Partition, partitionsOf } from '../partitions.js';
import { formatCount, Progress, warn, writeOut } from '../terminal.js';

/** Each in turn. The start of every file has been checked when this returns. */
async function tablesOf(
  partitions: Partition[],
  plan: CommandPlan,
  isStrict = false,
): Promise<() => AsyncGenerator<[InputTable, Partition]>> {
  const [first, ...others] = partitions;
  const table = await InputTable.open(first, plan);
  // A warning is printed when its file's turn comes, but --strict stops at it now.
  const checking = isStrict ? plan : { ...plan, warn: () => undefined };
  for (const partition of others) {
    // A pipe can be read only once.
    const isPipe = (await stat(partition.input ?? '').catch(() => undefined))?.isFIFO();
    if (!isPipe) (await InputTable.open(partition, checking)).close();
  }
  return async function* tables() {
    yield [table, first];
    for (const partition of others) yield [await InputTable.open(partition, plan), partition];
  };
}

async function dryRun(command: Command, partitions: Partition[], plan: CommandPlan): Promise<void> {
  const flags = command.optsWithGlobals<ConnectionFlags>();
  const readAll = async (mapper: Mapper): Promise<void> => {
    for (const partition of partitions) {
      const table = await InputTable.open(partition, plan);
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
      await readAll(await guardingMissingId(mapper, connection, plan));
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

/** Returns how many cells were unknown. */
async function transcodeAll(
  command: Command,
  partitions: Partition[],
  plan: CommandPlan,
  add: (path: string, produce: Produce) => Promise<void>,
): Promise<number> {
  const { strict, below } = command.opts<ColumnFlags>();
  const tables = await tablesOf(partitions, plan, strict);
  const isPrinted = partitions[0].output === undefined && process.stdout.isTTY;
  const progress = isPrinted ? undefined : new Progress();
  return connected(command, { creates: plan.operation === 'intern' }, async (connection) => {
    const store = await StoreMapper.open(connection, plan.namespaces, plan.operation, below);
    const mapper = await guardingMissingId(store, connection, plan);
    let unknownCells = 0;
    for await (const [table, { output = '' }] of tables()) {
      await add(output, (write) => table.transcode(mapper, write, progress));
      unknownCells += table.unknownCells;
    }
    return unknownCells;
  }).finally(() => progress?.clear());
}

async function run(paths: string[], flags: ColumnFlags, command: Command): Promise<void> {
  const operation = command.name() === 'decode' ? 'resolve' : flags.knownOnly ? 'lookup' : 'intern';
  const plan = planOf(flags, operation);
  const output = flags.output === '-' ? undefined : flags.output;
  const { partitions, isIntoDirectory } = await partitionsOf(paths, output, plan.warn);
  const directory = output && isIntoDirectory ? new OutputDirectory(output, partitions) : undefined;
  await directory?.check(plan, command.optsWithGlobals());
  if (flags.dryRun) return dryRun(command, partitions, plan);
  if (partitions.length > 1 && output === undefined)
    throw new Error('Several files need --output, with a directory.');
  if (!directory) await refuseOwnOutput(partitions[0].input, output);

  const unknownCells = await (output === undefined
    ? transcodeAll(command, partitions, plan, (_, produce) => produce(writeOut))
    : writeFiles(output, (add) => transcodeAll(command, partitions, plan, add), isIntoDirectory));
  if (flags.overwrite) directory?.removeLeftovers();
  if (unknownCells > 0 || (flags.unknown ?? flags.below) !== undefined)
    warn(`${formatCount(unknownCells)} ${unknownCells === 1 ? 'cell was' : 'cells were'} unknown.`);
}

export function addColumnCommands(program: Command): void {
  const add = (name: string, description: string): Command =>
    withConnectionFlags(program.command(name)).description(description).action(run);
  withEncodeFlags(add('encode', "replace a table's columns with ids"));
  withDecodeFlags(add('decode', "replace a table's columns of ids with their strings"));
}
