/* Reads the lines of an export back into ids and strings, with the kernel's reader. */
import { GIB } from '../../allocators/primitives/heap.js';
import type { Kernel } from '../../table/wasm/kernel.js';
import { standaloneKernel } from '../../table/wasm/standalone.js';
import { LF } from '../../wire/bytes.js';
import { WORD_BYTES } from '../../wire/frames.js';
import { MISSING } from '../../wire/wire.js';

/** Only the line of a run of skipped ids has this. Inside a string its quotes would be escaped. */
const SKIP_MARK = '"string":null,"count":';

export interface Entries {
  readonly ids: Uint32Array;
  /** In the binary format, one for each id. */
  readonly strings: Buffer;
}

/** The parts of a block that are between the lines of skipped ids. */
function* withoutSkips(block: Buffer): Generator<Buffer> {
  let start = 0;
  for (let at; (at = block.indexOf(SKIP_MARK, start)) >= 0; start = block.indexOf(LF, at) + 1)
    yield block.subarray(start, block.lastIndexOf(LF, at) + 1);
  yield block.subarray(start);
}

function parse(kernel: Kernel, lines: Buffer): Entries {
  const { call, text, keys, ids, out } = kernel;
  kernel.load(lines);
  for (const list of [keys, ids, out]) list.resize(0);
  call.readEntries(text.pointer, keys.pointer, ids.pointer);
  call.writeFrameStrings(out.pointer, keys.pointer, 0, kernel.keyCount);
  return { ids: Uint32Array.from(ids.words), strings: out.toBuffer() };
}

/** Works in place. */
function withoutRetired({ ids, strings }: Entries): Entries {
  let count = 0;
  let to = 0;
  for (let index = 0, from = 0; index < ids.length; index++) {
    const length = strings.readUInt32LE(from);
    const end = from + WORD_BYTES + (length === MISSING ? 0 : length);
    if (length !== MISSING) {
      if (to < from) strings.copyWithin(to, from, end);
      ids[count++] = ids[index];
      to += end - from;
    }
    from = end;
  }
  return { ids: ids.subarray(0, count), strings: strings.subarray(0, to) };
}

/** The ids that stand for a string, in an export that has no lines of deletes. */
export async function* liveEntries(blocks: AsyncIterable<Buffer>): AsyncGenerator<Entries> {
  const kernel = standaloneKernel(GIB);
  for await (const block of blocks) {
    for (const lines of withoutSkips(block)) {
      const entries = withoutRetired(parse(kernel, lines));
      if (entries.ids.length > 0) yield entries;
    }
  }
}
