/* Export and import, a page at a time. The table is held only while a page is worked on. */
import type { Answer } from '../jobs/answer.js';
import { KIB } from '../primitives/heap.js';
import { CHARSET_REMEDY } from '../text/encoding.js';
import { readLines } from '../text/lines.js';
import type { Limits } from '../wire/limits.js';
import type { Stamp } from './namespace.js';
import type { Registry, Target } from './registry.js';

const IMPORT_BLOCK_BYTES = 256 * KIB;

/** A byte takes at most six characters in JSON, as \u0001 does. */
const MAX_ESCAPE_BYTES = 6;
const ENTRY_OVERHEAD_BYTES = KIB;

/** The namespace as it is now, and pinned to that: a drop part way fails the transfer. */
function pin(registry: Registry, target: Target): Promise<Target & Stamp & { count: number }> {
  return registry.use(target, async (namespace) => {
    await namespace.catchUp();
    return { ...namespace.stamp, name: namespace.name, count: namespace.info.strings };
  });
}

export async function startExport(
  registry: Registry,
  target: Target,
  from: number,
): Promise<Stamp & { pages: AsyncGenerator<Answer> }> {
  const pinned = await pin(registry, target);
  async function* pages(): AsyncGenerator<Answer> {
    for (let id = from; id < pinned.count;) {
      const page = await registry.use(pinned, (namespace) => namespace.export(id, pinned.count));
      id += page.count;
      yield page.answer;
    }
  }
  return { ...pinned, pages: pages() };
}

export async function runImport(
  registry: Registry,
  target: Target,
  source: AsyncIterable<Uint8Array>,
  encoding: string | undefined,
  { maxStringBytes }: Limits,
): Promise<Stamp & { imported: number }> {
  const pinned = await pin(registry, target);
  let { deleted } = pinned;
  let imported = 0;
  const blocks = readLines(source, {
    encoding,
    remedy: CHARSET_REMEDY,
    minBytes: IMPORT_BLOCK_BYTES,
    maxLineBytes: MAX_ESCAPE_BYTES * maxStringBytes + ENTRY_OVERHEAD_BYTES,
    tooLong: `is too long for a string of ${maxStringBytes} bytes. Send one entry on each line.`,
  });
  for await (const { text, firstLine } of blocks) {
    await registry.use(pinned, async (namespace) => {
      imported += (await namespace.import(text, firstLine)).created;
      ({ deleted } = namespace.stamp);
    });
  }
  return { epoch: pinned.epoch, deleted, imported };
}
