import type { Command } from 'commander';
import { type Call, parseJson, Transport } from '../../client/transport.js';
import { isCode } from '../../codec/errors.js';
import { MEDIA_TYPES, type NamespaceInfo, NO_QUOTA, type Quota } from '../../codec/wire.js';
import { clientOptions, type ConnectionFlags, withServerFlags } from '../connection.js';
import { size, wholeNumber } from '../flags.js';
import { formatCount, formatTable, writeOut } from '../terminal.js';

type Limit = number | 'none';

function orNone(parse: (text: string) => number): (text: string) => Limit {
  return (text) => (text === 'none' ? text : parse(text));
}

function pathOf(name: string): string {
  return `v1/namespaces/${encodeURIComponent(name)}`;
}

async function ask<T>(command: Command, call: Call): Promise<T> {
  const transport = new Transport(clientOptions(command.optsWithGlobals<ConnectionFlags>()));
  // A drop that was sent twice could take a successor of the same name with it.
  const { body } = await (call.method === 'DELETE'
    ? transport.fetchOnce(call)
    : transport.fetch(call));
  return parseJson<T>(body.length === 0 ? 'null' : body.toString());
}

function print(command: Command, namespaces: readonly NamespaceInfo[]): Promise<void> {
  if (command.optsWithGlobals<{ json?: boolean }>().json) {
    return writeOut(`${JSON.stringify({ namespaces })}\n`);
  }
  const rows = namespaces.map(({ name, epoch, strings, maxStrings, bytes, maxBytes }) => [
    name,
    epoch,
    ...[strings, maxStrings, bytes, maxBytes].map((each) =>
      each === null ? '-' : formatCount(each),
    ),
  ]);
  const head = ['NAME', 'EPOCH', 'STRINGS', 'MAX STRINGS', 'BYTES', 'MAX BYTES'];
  return writeOut(formatTable([head, ...rows], 2));
}

async function list(_flags: unknown, command: Command): Promise<void> {
  const call = { method: 'GET', path: 'v1/namespaces' } as const;
  await print(command, (await ask<{ namespaces: NamespaceInfo[] }>(command, call)).namespaces);
}

/** The route replaces both quotas, so one that is not given is sent as it is now. */
async function set(
  name: string,
  flags: Partial<Record<keyof Quota, Limit>>,
  command: Command,
): Promise<void> {
  const path = pathOf(name);
  const current = await ask<Quota>(command, { method: 'GET', path }).catch((error: unknown) => {
    if (isCode(error, 'UNKNOWN_NAMESPACE')) return NO_QUOTA;
    throw error;
  });
  const limit = (field: keyof Quota): number | null => {
    const given = flags[field];
    return given === 'none' ? null : (given ?? current[field]);
  };
  const body = JSON.stringify({ maxStrings: limit('maxStrings'), maxBytes: limit('maxBytes') });
  const call = { method: 'PUT', path, type: MEDIA_TYPES.json, body } as const;
  await print(command, [await ask<NamespaceInfo>(command, call)]);
}

export function addNamespaces(program: Command): void {
  const namespaces = withServerFlags(program.command('namespaces'))
    .description('list, create, limit and drop namespaces')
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
    .argument('<name>')
    .option('--max-strings <number>', 'the most strings, or "none"', orNone(wholeNumber))
    .option('--max-bytes <size>', 'the most bytes of strings, or "none"', orNone(size))
    .action(set);
  namespaces
    .command('drop')
    .description('drop one, with all its strings')
    .argument('<name>')
    .action(async (name: string, _flags: unknown, command: Command) => {
      await ask(command, { method: 'DELETE', path: pathOf(name) });
    });
}
