import type { Command } from 'commander';
import { type Connection, ensureNamespace } from '../../client/interner/session.js';
import { MAX_ID, type NamespaceInfo, type NamespaceSettings } from '../../wire/wire.js';
import { connected, withServerFlags } from '../connection.js';
import { duration, formatDuration } from '../durations.js';
import { between, namespaceName, size, wholeNumber } from '../flags.js';
import { formatCount, formatTable, writeOut } from '../terminal.js';

type Limit = number | 'none';

type SetFlags = Partial<
  Record<'maxStrings' | 'maxBytes' | 'expireAfter' | 'maxNewPerMinute', Limit>
>;

const HEAD = ['NAME', 'EPOCH', 'STRINGS', 'MAX STRINGS', 'BYTES', 'MAX BYTES', 'DELETED'];

/** They come last, and only once one is set, so that scripts find the other columns where they were. */
const OPTIONAL_HEAD = ['EXPIRE AFTER', 'MAX NEW/MIN'];

function orNone(parse: (text: string) => number): (text: string) => Limit {
  return (text) => (text === 'none' ? text : parse(text));
}

function rowOf(info: NamespaceInfo): string[] {
  const { name, epoch, strings, deleted = 0, maxStrings, bytes, maxBytes } = info;
  const { expireAfterSeconds, maxNewPerMinute = null } = info;
  const cell = (count: number | null): string => (count === null ? '-' : formatCount(count));
  return [
    name,
    epoch,
    ...[strings, maxStrings, bytes, maxBytes, deleted].map(cell),
    expireAfterSeconds === undefined ? '-' : formatDuration(expireAfterSeconds),
    cell(maxNewPerMinute),
  ];
}

function print(command: Command, namespaces: readonly NamespaceInfo[]): Promise<void> {
  if (command.optsWithGlobals<{ json?: boolean }>().json) {
    return writeOut(`${JSON.stringify({ namespaces })}\n`);
  }
  const hasOptional = namespaces.some((each) => each.expireAfterSeconds ?? each.maxNewPerMinute);
  const head = hasOptional ? [...HEAD, ...OPTIONAL_HEAD] : HEAD;
  const rows = namespaces.map((each) => rowOf(each).slice(0, head.length));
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

function set(name: string, flags: SetFlags, command: Command): Promise<void> {
  const valueOf = (flag: Limit | undefined): number | null | undefined =>
    flag === 'none' ? null : flag;
  const settings: Partial<NamespaceSettings> = {
    maxStrings: valueOf(flags.maxStrings),
    maxBytes: valueOf(flags.maxBytes),
    expireAfterSeconds: valueOf(flags.expireAfter),
    maxNewPerMinute: valueOf(flags.maxNewPerMinute),
  };
  return change(command, (connection) => ensureNamespace(connection, name, settings));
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
    .description('create one, or change the settings that you name')
    .argument('<name>', 'the namespace', namespaceName)
    .option('--max-strings <number>', 'the most strings, or "none"', orNone(wholeNumber))
    .option('--max-bytes <size>', 'the most bytes of strings, or "none"', orNone(size))
    .option(
      '--expire-after <time>',
      'delete strings that are not interned for this long, like 90d, or "none"',
      orNone(duration),
    )
    .option(
      '--max-new-per-minute <number>',
      'the most new strings a minute on each node, or "none"',
      orNone(between(1, Number.MAX_SAFE_INTEGER)),
    )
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
