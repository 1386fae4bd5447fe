/* `intern`, `lookup` and `resolve`: a line out for each line in. */
import type { Command } from 'commander';
import { decodeIds, encodeIds, encodeValues } from '../../client/interner/framing.js';
import type { Session } from '../../client/interner/session.js';
import { readAhead } from '../../wire/text/blocks.js';
import { decodeStrings } from '../../wire/frames.js';
import { onLine } from '../../wire/limits.js';
import { MISSING, type Operation } from '../../wire/wire.js';
import { connected, withConnectionFlags } from '../connection.js';
import { type InputFlags, withInputFlags } from '../flags.js';
import { endingOf, presentable } from '../present.js';
import { idOf, readRecords, readText, type Separator } from '../records.js';
import { send } from '../send.js';
import { formatCount, openInput, Progress, writeOut } from '../terminal.js';

const DESCRIPTIONS: Record<Operation, string> = {
  intern: 'print the id of each line, making one where there is none',
  lookup: 'print the id of each line, or a blank line',
  resolve: 'print the string of each id, or a blank line',
};

/** A part of the input, and what gets the part of the output for it. */
interface Block {
  readonly firstLine: number;
  readonly answer: (session: Session) => Promise<Uint8Array | string>;
}

async function idsOf(session: Session, operation: Operation, records: Buffer[]): Promise<string> {
  const cells = records.map((record) => (record.length === 0 ? null : record));
  const ids = decodeIds(
    await send(session, operation, 'frames', encodeValues(cells)),
    cells.length,
  );
  const ending = endingOf('nul').toString();
  return ids.join(ending) + ending;
}

async function stringsOf(
  session: Session,
  records: Buffer[],
  separator: Separator,
): Promise<Buffer> {
  const ids = encodeIds(records.map((record, index) => idOf(record, index) ?? MISSING));
  const strings = decodeStrings(await send(session, 'resolve', 'frames', ids), records.length);
  const ending = endingOf(separator);
  return Buffer.concat(
    strings.flatMap((bytes, index) =>
      bytes === null ? [ending] : [presentable(bytes, separator, index), ending],
    ),
  );
}

async function* blocksOf(
  operation: Operation,
  chunks: AsyncIterable<Uint8Array>,
  flags: InputFlags,
): AsyncGenerator<Block> {
  const separator: Separator = flags.null ? 'nul' : 'line';
  if (separator === 'line' && operation !== 'resolve') {
    for await (const { firstLine, text } of readText(chunks, flags.encoding)) {
      yield { firstLine, answer: (session) => send(session, operation, 'lines', text) };
    }
    return;
  }
  for await (const { firstLine, records } of readRecords(chunks, separator, flags.encoding)) {
    const answer: Block['answer'] = (session) =>
      operation === 'resolve'
        ? stringsOf(session, records, separator)
        : idsOf(session, operation, records);
    yield { firstLine, answer };
  }
}

async function run(
  operation: Operation,
  path: string | undefined,
  flags: InputFlags,
  command: Command,
): Promise<void> {
  const input = await openInput(path);
  const progress = new Progress();
  await connected(command, { creates: operation === 'intern' }, async (connection, namespace) => {
    const session = connection.session(namespace);
    for await (const { firstLine, answer } of readAhead(blocksOf(operation, input.chunks, flags))) {
      await writeOut(
        await answer(session).catch((error: unknown) =>
          Promise.reject(onLine(error, firstLine) as Error),
        ),
      );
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
