/* `intern`, `lookup` and `resolve`: a line out for each line in. */
import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import { atIndex } from '../../client/batcher.js';
import { Client } from '../../client/client.js';
import { toBytes } from '../../client/framing.js';
import type { StringId } from '../../client/types.js';
import { CR, LF } from '../../codec/ascii.js';
import { isPrintable, shellQuote } from '../../codec/display.js';
import { InterndError } from '../../codec/errors.js';
import { onLine } from '../../codec/limits.js';
import { parseId } from '../../codec/lines.js';
import { NO_ID } from '../../codec/packed.js';
import type { Operation } from '../../service/jobs.js';
import { clientOptions, type ConnectionFlags, withConnectionFlags } from '../connection.js';
import { encodingName } from '../flags.js';
import { readRecords, type Separator, separatorByte } from '../records.js';
import { formatCount, openInput, Progress, writeOut } from '../terminal.js';

interface Flags extends ConnectionFlags {
  null?: boolean;
  encoding?: string;
}

const DESCRIPTIONS: Record<Operation, string> = {
  intern: 'print the id of each line, making one where there is none',
  lookup: 'print the id of each line, or a blank line',
  resolve: 'print the string of each id, or a blank line',
};

/** Calls `map` with the items that are there, and puts its results back among the gaps. */
async function mapPresent<In, Out>(
  items: readonly (In | null)[],
  map: (present: In[]) => Promise<(Out | null)[]>,
): Promise<(Out | null)[]> {
  const present = items.filter((item) => item !== null);
  const results = await map(present).catch((error: unknown) => {
    const positions = items.flatMap((item, index) => (item === null ? [] : index));
    throw atIndex(error, (index) => positions[index]);
  });
  let next = 0;
  return items.map((item) => (item === null ? null : results[next++]));
}

async function idsOf(
  client: Client,
  operation: 'intern' | 'lookup',
  records: Buffer[],
  end: number,
): Promise<string> {
  const cells = records.map((record) => (record.length === 0 ? null : record));
  const ids = await mapPresent<Buffer, StringId>(cells, (present) => client[operation](present));
  return ids.join(String.fromCharCode(end)) + String.fromCharCode(end);
}

/** On a terminal nothing is refused: what can't be shown as it is, is quoted as for a shell. */
function presentable(bytes: Uint8Array, separator: Separator, index: number): Uint8Array {
  if (process.stdout.isTTY) {
    return isPrintable(bytes) && bytes.length > 0 ? bytes : Buffer.from(shellQuote(bytes));
  }
  if (separator === 'nul') {
    if (!bytes.includes(0)) return bytes;
    throw new InterndError(
      'NOT_TEXT',
      'The string holds a NUL. Get it with internd export.',
      index,
    );
  }
  if (isUtf8(bytes) && !bytes.includes(LF) && !bytes.includes(CR)) return bytes;
  throw new InterndError('NOT_TEXT', 'The string is not one line of UTF-8. Pass -0.', index);
}

async function stringsOf(
  client: Client,
  records: Buffer[],
  separator: Separator,
  end: number,
): Promise<Buffer> {
  const ids = records.map((record, index) => {
    // Under -0, ids may still come with the line end that echo gave them.
    const id = parseId(record, 0, record.length - Number(record.at(-1) === LF), index);
    return id === NO_ID ? null : (id as StringId);
  });
  const values = await mapPresent(ids, (present: StringId[]) => client.resolve(present));
  const ending = Buffer.of(end);
  return Buffer.concat(
    values.flatMap((value, index) =>
      value === null ? [ending] : [presentable(toBytes(value), separator, index), ending],
    ),
  );
}

async function run(operation: Operation, path: string | undefined, flags: Flags): Promise<void> {
  const separator: Separator = flags.null ? 'nul' : 'line';
  const end = process.stdout.isTTY ? LF : separatorByte(separator);
  const client = new Client(clientOptions(flags));
  const input = await openInput(path);
  const progress = new Progress();
  try {
    for await (const { firstLine, records } of readRecords(
      input.chunks,
      separator,
      flags.encoding,
    )) {
      const answering =
        operation === 'resolve'
          ? stringsOf(client, records, separator, end)
          : idsOf(client, operation, records, end);
      await writeOut(
        await answering.catch((error: unknown) =>
          Promise.reject(onLine(error, firstLine) as Error),
        ),
      );
      if (process.stdout.isTTY) continue;
      progress.update(() => `${formatCount(firstLine - 1 + records.length)} lines${input.share()}`);
    }
  } finally {
    progress.clear();
  }
}

export function addLineCommands(program: Command): void {
  for (const operation of ['intern', 'lookup', 'resolve'] as const) {
    withConnectionFlags(program.command(operation))
      .description(DESCRIPTIONS[operation])
      .argument('[file]', 'standard input if none, or "-"')
      .option('-0, --null', 'read and write NUL-separated bytes, not lines of text')
      .option('--encoding <name>', 'the encoding of input that is not UTF-8', encodingName)
      .action((path: string | undefined, flags: Flags) => run(operation, path, flags));
  }
}
