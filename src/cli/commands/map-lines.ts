/* `intern`, `lookup` and `resolve`: a line out for each line in. */
import type { Command } from 'commander';
import { decodeIds, encodeIds, encodeValues } from '../../client/interner/framing.js';
import type { Session } from '../../client/interner/session.js';
import type { Resolver } from '../../formats/resolving.js';
import { readAhead } from '../../wire/text/blocks.js';
import { decodeStrings } from '../../wire/frames.js';
import { onLine } from '../../wire/limits.js';
import { MISSING, type Operation } from '../../wire/wire.js';
import { connected, withConnectionFlags } from '../connection.js';
import { refuseOwnOutput } from '../destination.js';
import { type InputFlags, withInputFlags } from '../flags.js';
import { resolverOf } from '../mappers.js';
import { endingOf, presentable } from '../present.js';
import { idOf, readRecords, readText, type Separator } from '../records.js';
import { send } from '../send.js';
import { formatCount, openInput, Progress, writeOut } from '../terminal.js';

const DESCRIPTIONS: Record<Operation, string> = {
  intern: 'print the id of each line, making one where there is none',
  lookup: 'print the id of each line, or a blank line',
  resolve: 'print the string of each id, or a blank line',
};

/** A part of the input, and the function that writes its part of the output. */
interface Block {
  readonly firstLine: number;
  readonly write: () => Promise<void>;
}

async function writeIds(session: Session, operation: Operation, records: Buffer[]): Promise<void> {
  const cells = records.map((record) => (record.length === 0 ? null : record));
  const ids = decodeIds(
    await send(session, operation, 'frames', encodeValues(cells)),
    cells.length,
  );
  const ending = endingOf('nul').toString();
  await writeOut(ids.join(ending) + ending);
}

async function writeStrings(
  resolver: Resolver,
  records: Buffer[],
  separator: Separator,
): Promise<void> {
  const ids = encodeIds(records.map((record, index) => idOf(record, index) ?? MISSING));
  const ending = endingOf(separator);
  let done = 0;
  for await (const { count, answer } of resolver.resolve(ids)) {
    const lines = decodeStrings(answer, count).flatMap((bytes, index) =>
      bytes === null ? [ending] : [presentable(bytes, separator, done + index), ending],
    );
    await writeOut(Buffer.concat(lines));
    done += count;
  }
}

async function* blocksOf(
  session: Session,
  operation: Operation,
  chunks: AsyncIterable<Uint8Array>,
  flags: InputFlags,
): AsyncGenerator<Block> {
  const separator: Separator = flags.null ? 'nul' : 'line';
  if (separator === 'line' && operation !== 'resolve') {
    for await (const { firstLine, text } of readText(chunks, flags.encoding))
      yield { firstLine, write: () => send(session, operation, 'lines', text).then(writeOut) };
    return;
  }
  const resolver = resolverOf(session);
  for await (const { firstLine, records } of readRecords(chunks, separator, flags.encoding)) {
    const write = (): Promise<void> =>
      operation === 'resolve'
        ? writeStrings(resolver, records, separator)
        : writeIds(session, operation, records);
    yield { firstLine, write };
  }
}

async function run(
  operation: Operation,
  path: string | undefined,
  flags: InputFlags,
  command: Command,
): Promise<void> {
  await refuseOwnOutput(path);
  const input = await openInput(path);
  const progress = new Progress();
  await connected(command, { creates: operation === 'intern' }, async (connection, namespace) => {
    const blocks = blocksOf(connection.session(namespace), operation, input.chunks, flags);
    for await (const { firstLine, write } of readAhead(blocks)) {
      await write().catch((error: unknown) => Promise.reject(onLine(error, firstLine) as Error));
      if (!process.stdout.isTTY)
        progress.update(() => `${formatCount(firstLine - 1)} lines${input.share()}`);
    }
  }).finally(() => progress.clear());
}

export function addLineCommands(program: Command): void {
  for (const operation of ['intern', 'lookup', 'resolve'] as const) {
    withInputFlags(withConnectionFlags(program.command(operation)))
      .description(DESCRIPTIONS[operation])
      .action((path: string | undefined, flags: InputFlags, command: Command) =>
        run(operation, path, flags, command),
      );
  }
}
