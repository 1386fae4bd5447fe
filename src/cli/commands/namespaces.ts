import type { Command } from 'commander';
import { type Connection, ensureNamespace } from '../../client/interner/session.js';
import { MAX_ID, type NamespaceInfo, type Quota } from '../../wire/wire.js';
import { connected, withServerFlags } from '../connection.js';
import { between, namespaceName, size, wholeNumber } from '../flags.js';
import { formatCount, formatTable, writeOut } from '../terminal.js';

type Limit = number | 'none';

function orNone(parse: (text: string) => number): (text: string) => Limit {
  return (text) => (text === 'none' ? text : parse(text));
}

function print(command: Command, namespaces: readonly NamespaceInfo[]): Promise<void> {
  if (command.optsWithGlobals<{ json?: boolean }>().json) {
    return writeOut(`${JSON.stringify({ namespaces })}\n`);
  }
  const rows = namespaces.map(
    ({ name, epoch, strings, deleted = 0, maxStrings, bytes, maxBytes }) => [
      name,
      epoch,
      ...[strings, maxStrings, bytes, maxBytes, deleted].map((each) =>
        each === null ? '-' : formatCount(each),
      ),
    ],
  );
  const head = ['NAME', 'EPOCH', 'STRINGS', 'MAX STRINGS', 'BYTES', 'MAX BYTES', 'DELETED'];
  return writeOut(formatTable([head, ...rows], 2));
}

async function list(_flags: unknown, command: Command): Promise<void> {
  await print(command, await connected(command, {}, (connection) => connection.namespaces()));
}

async function change(
  command: Command,
  work: (connection: Connection) => Promise<NamespaceInfo>,
): Promise<void> {
  await print(command, [
    await connected(command, { writes: true, creates: command.name() === 'set' }, work),
  ]);
}

function set(
  name: string,
  flags: Partial<Record<keyof Quota, Limit>>,
  command: Command,
): Promise<void> {
  const [maxStrings, maxBytes] = [flags.maxStrings, flags.maxBytes].map((each) =>
    each === 'none' ? null : each,
  );
  return change(command, (connection) =>
    ensureNamespace(connection, name, { maxStrings, maxBytes }),
  );
}

export function addNamespaces(program: Command): void {
  const namespaces = withServerFlags(program.command('namespaces'))
    .description('list, create, limit, compact and drop namespaces')
    .option('--json', 'print JSON')
    .configureHelp({ showGlobalOptions: true });
  namespaces
    .command('list', { isDefault: true })
    .description('list them (the default)')
    .action(list);
  namespaces
    .command('set')
    .alias('create')
    .description('create one, or change its quotas')
    .argument('<name>', 'the namespace', namespaceName)
    .option('--max-strings <number>', 'the most strings, or "none"', orNone(wholeNumber))
    .option('--max-bytes <size>', 'the most bytes of strings, or "none"', orNone(size))
    .action(set);
  namespaces
    .command('compact')
    .description('erase its deleted strings from the disk and from memory')
    .argument('<name>', 'the namespace', namespaceName)
    .action((name: string, _flags: unknown, command: Command) =>
      change(command, (connection) => connection.compact(name)),
    );
  namespaces
    .command('skip')
    .description('retire its next ids, so that none that a restore has lost is given again')
    .argument('<name>', 'the namespace', namespaceName)
    .argument('<count>', 'more than can have been lost', between(1, MAX_ID + 1))
    .action((name: string, count: number, _flags: unknown, command: Command) =>
      change(command, (connection) => connection.skip(name, count)),
    );
  namespaces
    .command('drop')
    .description('drop one, with all its strings')
    .argument('<name>', 'the namespace', namespaceName)
    .action((name: string, _flags: unknown, command: Command) =>
      connected(command, { writes: true }, (connection) => connection.drop(name)),
    );
}
