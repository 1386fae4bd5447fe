/* Exports that go on from an earlier one, and so must carry the deletes of its ids. */
import type { LineBlock } from '../../wire/text/lines.js';
import { COMMA, LF } from '../../wire/bytes.js';
import { parseJson } from '../../wire/errors.js';
import type { WireEntry } from '../../wire/wire.js';

const DELETES_START = Buffer.from('{"deletes":');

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

/** What an export's file holds. */
export interface Earlier {
  nextId: number;
  /** The ids that it knows to be deleted. */
  readonly deleted: Set<number>;
  /** Its last few entries, by which a store is told to be the one that it came from. */
  readonly last: WireEntry[];
}

const CHECKED_ENTRIES = 100;

export async function readEarlier(
  path: string,
  blocks: AsyncIterable<LineBlock>,
): Promise<Earlier> {
  const earlier: Earlier = { nextId: 0, deleted: new Set(), last: [] };
  const broken = (line: number, problem: string): Error =>
    new Error(`${path} can't be added to: line ${line} ${problem}. Take a full export.`);
  for await (const { text, firstLine } of blocks) {
    const lines = text.toString().split('\n');
    if (lines.pop() !== '') throw broken(firstLine + lines.length, 'has no end');
    lines.forEach((line, index) => {
      let entry: Partial<WireEntry> & { deletes?: number[] };
      try {
        entry = { ...(JSON.parse(line.trim() || '{}') as object) };
      } catch {
        throw broken(firstLine + index, 'is not JSON');
      }
      const { id, string, count, deletes = [] } = entry;
      for (const each of deletes) earlier.deleted.add(each);
      if (id === undefined) return;
      if (id > earlier.nextId)
        throw broken(firstLine + index, `leaves a gap after id ${earlier.nextId - 1}`);
      earlier.nextId = Math.max(earlier.nextId, id + (count ?? 1));
      if (string === null && count === undefined) earlier.deleted.add(id);
      if (string) earlier.last.push({ id, string });
    });
    earlier.last.splice(0, earlier.last.length - CHECKED_ENTRIES);
  }
  return earlier;
}

/** For `--append`: the increment, without the deletes that the file has already. */
export async function* newIn(
  blocks: AsyncIterable<Buffer>,
  { deleted }: Earlier,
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
