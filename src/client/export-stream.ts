import { wholeRecords } from '../text/blocks.js';
import { LF } from '../wire/bytes.js';
import type { WireEntry } from '../wire/wire.js';
import type { Session } from './session.js';
import { invalidResponse, parseJson, type Transport } from './transport.js';

const MAX_LINE_BYTES = 256 * 1024 * 1024;

/** The id after the block's last entry, if it ends with one. */
export function nextIdAfter(block: Buffer): number | undefined {
  const last = block.subarray(block.lastIndexOf(LF, -2) + 1);
  const { id, count = 1 } = parseJson<Partial<WireEntry>>(last.toString());
  return id === undefined ? id : id + count;
}

/** An export, in blocks of whole lines. After a lost connection it goes on, in the same history. */
export async function* exportBlocks(
  transport: Transport,
  session: Session,
  firstId: number,
  hasDeletes = false,
): AsyncGenerator<Buffer> {
  let from = firstId;
  for (let failures = 0; ; failures++) {
    try {
      // A string that was deleted meanwhile may come again further on, so the deletes are sent anew.
      const query = { from, deletes: hasDeletes ? 'true' : undefined };
      const response = await session.open({ method: 'GET', path: 'v1/export', query });
      const blocks = wholeRecords(transport.stream(response), {
        completeBytes: (bytes) => bytes.lastIndexOf(LF) + 1,
        minBytes: 1,
        maxRecordBytes: MAX_LINE_BYTES,
        tooLong: () => invalidResponse('A line of the export has no end.'),
      });
      for await (const block of blocks) {
        from = nextIdAfter(block) ?? from;
        failures = 0;
        yield block;
      }
      return;
    } catch (error) {
      await transport.backOff(session.note(error), failures);
    }
  }
}
