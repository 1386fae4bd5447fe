/* Export and import, a page at a time. The table is held only while a page is worked on. */
import { wholeRecords } from '../codec/blocks.js';
import { CHARSET_REMEDY, streamToUtf8 } from '../codec/encoding.js';
import { InterndError } from '../codec/errors.js';
import type { Limits } from '../codec/limits.js';
import { completeLinesBytes } from '../codec/line-ends.js';
import { KIB } from '../memory/heap.js';
import type { Registry, Target } from './registry.js';

const IMPORT_BLOCK_BYTES = 256 * KIB;

/** A byte takes at most six characters in JSON, as \u0001 does. */
const MAX_ESCAPE_BYTES = 6;
const ENTRY_OVERHEAD_BYTES = KIB;

interface Export {
  readonly epoch: string;
  readonly pages: AsyncGenerator<string | Uint8Array>;
}

/** The namespace as it is now, and pinned to that: a drop part way fails the transfer. */
function pin(
  registry: Registry,
  target: Target,
): Promise<Target & { epoch: string; count: number }> {
  return registry.use(target, async (namespace) => {
    await namespace.catchUp();
    return { name: namespace.name, epoch: namespace.epoch, count: namespace.info.strings };
  });
}

export async function startExport(
  registry: Registry,
  target: Target,
  from: number,
): Promise<Export> {
  const pinned = await pin(registry, target);
  async function* pages(): AsyncGenerator<string | Uint8Array> {
    for (let id = from; id < pinned.count;) {
      const page = await registry.use(pinned, (namespace) => namespace.export(id, pinned.count));
      id += page.count;
      yield page.answer;
    }
  }
  return { epoch: pinned.epoch, pages: pages() };
}

function maxImportLineBytes({ maxStringBytes }: Limits): number {
  return MAX_ESCAPE_BYTES * maxStringBytes + ENTRY_OVERHEAD_BYTES;
}

export async function runImport(
  registry: Registry,
  target: Target,
  source: AsyncIterable<Uint8Array>,
  charset: string | undefined,
  limits: Limits,
): Promise<{ epoch: string; imported: number }> {
  const pinned = await pin(registry, target);
  let line = 1;
  let imported = 0;
  const blocks = wholeRecords(streamToUtf8(source, charset, CHARSET_REMEDY), {
    completeBytes: completeLinesBytes,
    minBytes: IMPORT_BLOCK_BYTES,
    maxRecordBytes: maxImportLineBytes(limits),
    tooLong: () => {
      const message = `Line ${line} is too long for a string of ${limits.maxStringBytes} bytes. Send one entry on each line.`;
      return new InterndError('STRING_TOO_LONG', message, line - 1);
    },
  });
  for await (const block of blocks) {
    const outcome = await registry.use(pinned, (namespace) => namespace.import(block, line));
    line += outcome.count;
    imported += outcome.created;
  }
  return { epoch: pinned.epoch, imported };
}
