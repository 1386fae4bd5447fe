import type { Command } from 'commander';
import { type Call, MAX_TIMEOUT_MS, parseJson, Transport } from '../../client/transport.js';
import { isCode } from '../../wire/errors.js';
import { MAX_ID, MEDIA_TYPES, type NamespaceInfo, NO_QUOTA, type Quota } from '../../wire/wire.js';
import { connected, withServerFlags } from '../connection.js';
import { between, namespaceName, size, wholeNumber } from '../flags.js';
import { formatCount, formatTable, writeOut } from '../terminal.js';

type Limit = number | 'none';

function orNone(parse: (text: string) => number): (text: string) => Limit {
  return (text) => (text === 'none' ? text : parse(text));
}

function pathOf(name: string): string {
  return `v1/namespaces/${encodeURIComponent(name)}`;
}

async function ask<T>(transport: Transport, call: Call): Promise<T> {
  // A drop that was sent twice could take a successor of the same name with it.
  const { body } = await (call.method === 'DELETE' || call.path.endsWith('/skip')
    ? transport.fetchOnce(call)
    : transport.fetch(call));
  return parseJson<T>(body.length === 0 ? 'null' : body.toString());
}

function reaching<T>(
  command: Command,
  name: string,
  work: (transport: Transport) => Promise<T>,
): Promise<T> {
  // A compaction says nothing until it is done.
  const timeoutMs = command.name() === 'compact' ? MAX_TIMEOUT_MS : undefined;
  const needs = { namespaces: [name], creates: command.name() === 'set' };
  return connected(command, needs, (options) => work(new Transport({ ...options, timeoutMs })));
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
  const call = { method: 'GET', path: 'v1/namespaces' } as const;
  const listed = await reaching(command, '*', (transport) =>
    ask<{ namespaces: NamespaceInfo[] }>(transport, call),
  );
  await print(command, listed.namespaces);
}

/** The route replaces both quotas, so one that is not given is sent as it is now. */
async function set(
  transport: Transport,
  name: string,
  flags: Partial<Record<keyof Quota, Limit>>,
): Promise<NamespaceInfo> {
  const path = pathOf(name);
  const current = await ask<Quota>(transport, { method: 'GET', path }).catch((error: unknown) => {
    if (isCode(error, 'UNKNOWN_NAMESPACE')) return NO_QUOTA;
    throw error;
  });
  const limit = (field: keyof Quota): number | null => {
    const given = flags[field];
    return given === 'none' ? null : (given ?? current[field]);
  };
  const body = JSON.stringify({ maxStrings: limit('maxStrings'), maxBytes: limit('maxBytes') });
  const call = { method: 'PUT', path, type: MEDIA_TYPES.json, body } as const;
  return ask(transport, call);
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
    .action(async (name: string, flags: Partial<Record<keyof Quota, Limit>>, command: Command) => {
      await print(command, [
        await reaching(command, name, (transport) => set(transport, name, flags)),
      ]);
    });
  namespaces
    .command('compact')
    .description('erase its deleted strings from the disk and from memory')
    .argument('<name>', 'the namespace', namespaceName)
    .action(async (name: string, _flags: unknown, command: Command) => {
      const call = { method: 'POST', path: `${pathOf(name)}/compact` } as const;
      await print(command, [
        await reaching(command, name, (transport) => ask<NamespaceInfo>(transport, call)),
      ]);
    });
  namespaces
    .command('skip')
    .description('retire its next ids, so that none that a restore has lost is given again')
    .argument('<name>', 'the namespace', namespaceName)
    .argument('<count>', 'more than can have been lost', between(1, MAX_ID + 1))
    .action(async (name: string, count: number, _flags: unknown, command: Command) => {
      const call = {
        method: 'POST',
        path: `${pathOf(name)}/skip`,
        type: MEDIA_TYPES.json,
        body: JSON.stringify({ count }),
      } as const;
      await print(command, [
        await reaching(command, name, (transport) => ask<NamespaceInfo>(transport, call)),
      ]);
    });
  namespaces
    .command('drop')
    .description('drop one, with all its strings')
    .argument('<name>', 'the namespace', namespaceName)
    .action(async (name: string, _flags: unknown, command: Command) => {
      await reaching(command, name, (transport) =>
        ask(transport, { method: 'DELETE', path: pathOf(name) }),
      );
    });
}
