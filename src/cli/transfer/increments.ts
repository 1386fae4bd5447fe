/* Exports that go on from an earlier one, and so must carry the deletes of its ids. */
import { MIB } from '../../allocators/primitives/heap.js';
import type { Session } from '../../client/interner/session.js';
import type { IdSet } from '../../store/id-set.js';
import { COMMA, LF } from '../../wire/bytes.js';
import { isCode, parseJson } from '../../wire/errors.js';
import type { WireEntry } from '../../wire/wire.js';
import type { LineBlock } from '../../wire/text/lines.js';
import { readText } from '../records.js';

/** The longest string that any server takes, all in escapes. */
const MAX_ENTRY_BYTES = 100 * MIB;

const DELETES_START = Buffer.from('{"deletes":');

/** The lines of a file that an export was saved in. */
export function readExport(
  chunks: AsyncIterable<Uint8Array>,
  encoding: string | undefined,
): AsyncGenerator<LineBlock> {
  return readText(chunks, encoding, MAX_ENTRY_BYTES);
}

/**
 * The export from `firstId` on, after the deletes of earlier ids. These are always asked for: an
 * export that resumes after a lost connection needs them even if it began at id 0 with none. Older
 * servers refuse the request for them, and are asked again without it if nothing is lost by that.
 */
export async function* exportFrom(
  session: Session,
  firstId: number,
  deletedCount: number,
): AsyncGenerator<Buffer> {
  let hasStarted = false;
  try {
    for await (const block of session.export(firstId, true)) {
      hasStarted = true;
      yield block;
    }
  } catch (error) {
    const needsDeletes = firstId > 0 && deletedCount > 0;
    if (hasStarted || needsDeletes || !isCode(error, 'INVALID_REQUEST')) throw error;
    yield* session.export(firstId, false);
  }
}

/**
 * Whether `id` and the one before it are both in a run of skipped ids. No export of this history
 * ended there, unless it was taken between two skips. One from before a `restore --skip` does.
 */
export async function isInsideSkip(session: Session, id: number): Promise<boolean> {
  if (id === 0) return false;
  for await (const block of session.export(id - 1, false)) {
    const { count = 1 } = parseJson<WireEntry>(block.toString('utf8', 0, block.indexOf(LF)));
    return count > 1;
  }
  return false;
}

/** The same blocks, with each line of deletes that starts one as a block of its own. */
async function* withFirstLinesApart(blocks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (let block of blocks) {
    while (isDeletes(block)) {
      const end = block.indexOf(LF) + 1;
      yield block.subarray(0, end);
      block = block.subarray(end);
    }
    if (block.length > 0) yield block;
  }
}

function isDeletes(block: Buffer): boolean {
  return block.subarray(0, DELETES_START.length).equals(DELETES_START);
}

/**
 * For `--from`, which scripts give the count of lines so far. Where they can, the deletes go on the
 * first entry's line, so that there is still a line for each id.
 */
export async function* countableIncrement(
  blocks: AsyncIterable<Buffer>,
  onUncountable: () => void,
): AsyncGenerator<Buffer> {
  let held: Buffer | undefined;
  let isCountable = true;
  for await (const block of withFirstLinesApart(blocks)) {
    if (held && !isDeletes(block)) {
      const end = block.indexOf(LF);
      yield Buffer.concat([
        block.subarray(0, end - 1),
        Buffer.of(COMMA),
        held.subarray(1),
        block.subarray(end + 1),
      ]);
    } else if (held || !isDeletes(block)) {
      isCountable &&= !held;
      yield held ?? block;
    }
    isCountable &&= !block.includes('"string":null,"count":');
    held = isDeletes(block) ? block : undefined;
  }
  if (held) yield held;
  if (held || !isCountable) onUncountable();
}

/** For `--append`: the increment, without the deletes that the file has already. */
export async function* newIn(
  blocks: AsyncIterable<Buffer>,
  deleted: IdSet,
): AsyncGenerator<Buffer> {
  for await (const block of withFirstLinesApart(blocks)) {
    if (!isDeletes(block)) {
      yield block;
      continue;
    }
    const deletes = parseJson<{ deletes: number[] }>(block.toString()).deletes.filter(
      (id) => !deleted.has(id),
    );
    if (deletes.length > 0) yield Buffer.from(`${JSON.stringify({ deletes })}\n`);
  }
}
