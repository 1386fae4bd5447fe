import { LF } from '../wire/bytes.js';
import { wholeRecords } from '../text/blocks.js';
import type { Session } from './session.js';
import { invalidResponse, stampOf, type Transport } from './transport.js';

const MAX_LINE_BYTES = 256 * 1024 * 1024;

function countLines(block: Buffer): number {
  let count = 0;
  for (let at = block.indexOf(LF); at >= 0; at = block.indexOf(LF, at + 1)) count++;
  return count;
}

/** An export, in blocks of whole lines. After a lost connection it goes on, in the same epoch. */
export async function* exportBlocks(
  transport: Transport,
  session: Session,
  namespace: string | undefined,
  firstId: number,
): AsyncGenerator<Buffer> {
  let from = firstId;
  for (let failures = 0; ; failures++) {
    try {
      session.check();
      const { epoch } = session;
      const query = { namespace, from };
      const response = await transport.open({ method: 'GET', path: 'v1/export', query, epoch });
      try {
        session.take(stampOf(response));
      } catch (error) {
        response.destroy();
        throw error;
      }
      const blocks = wholeRecords(transport.stream(response), {
        completeBytes: (bytes) => bytes.lastIndexOf(LF) + 1,
        minBytes: 1,
        maxRecordBytes: MAX_LINE_BYTES,
        tooLong: () => invalidResponse('A line of the export has no end.'),
      });
      for await (const block of blocks) {
        from += countLines(block);
        failures = 0;
        yield block;
      }
      return;
    } catch (error) {
      await transport.backOff(session.note(error), failures);
    }
  }
}
