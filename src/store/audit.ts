/*
 * Under a plug-in allocator, checks what goes to the log against the requests. It reads them again
 * with a kernel and a heap of its own, so nothing that the plug-in has touched is believed.
 */
import { AllocatorFault } from '../allocators/guarded.js';
import { readBody, STRING_FIELDS } from '../jobs/formats.js';
import type { Staged } from '../jobs/jobs.js';
import { type Chunk, stringsOf } from '../log/chunk.js';
import { GIB } from '../allocators/primitives/heap.js';
import type { Kernel } from '../table/wasm/kernel.js';
import { standaloneKernel } from '../table/wasm/standalone.js';
import { bufferOf } from '../wire/bytes.js';
import { InterndError } from '../wire/errors.js';
import { decodeStrings } from '../wire/frames.js';
import type { WriteRequest } from './write-queue.js';

let trusted: Kernel | undefined;

/** Undefined for a request that can't be read, and so adds nothing. */
function stringsIn(request: WriteRequest): string[] | undefined {
  const kernel = (trusted ??= standaloneKernel(2 * GIB));
  const { call, text, keys, ids, out } = kernel;
  try {
    if (request.kind === 'intern') {
      readBody(kernel, request, STRING_FIELDS);
    } else {
      kernel.load(request.body);
      call.readEntries(text.pointer, keys.pointer, ids.pointer);
    }
    call.writeFrameStrings(out.pointer, keys.pointer, 0, kernel.keyCount);
    return decodeStrings(out.toBuffer()).flatMap((bytes) => bytes?.toString('latin1') ?? []);
  } catch (error) {
    if (error instanceof InterndError) return undefined;
    throw error;
  } finally {
    kernel.freeLists();
  }
}

export class Audit {
  /** The strings of each write that may have staged ids. */
  private readonly requests = new Set<Set<string>>();
  private readonly failed: Set<string>[] = [];

  constructor(private readonly onFault: (error: unknown) => void) {}

  /** Runs a write, whose strings may go to the log meanwhile. */
  async around(request: WriteRequest, write: () => Promise<Staged>): Promise<Staged> {
    const strings = new Set(stringsIn(request));
    this.requests.add(strings);
    let staged: Staged | undefined;
    try {
      return (staged = await write());
    } finally {
      if (staged && !staged.failure) this.requests.delete(strings);
      else this.failed.push(strings);
    }
  }

  /** For when nothing is staged. Until then, a write that has failed may have left ids to be logged. */
  forgetFailed(): void {
    for (const strings of this.failed.splice(0)) this.requests.delete(strings);
  }

  /** Stops the store, unless each string is one that was asked for, and is not in `seen` yet. */
  check(chunk: Chunk, seen: Set<string>): void {
    const requests = [...this.requests];
    for (const { id, bytes } of stringsOf(chunk)) {
      const string = bufferOf(bytes).toString('latin1');
      if (seen.size < seen.add(string).size && requests.some((strings) => strings.has(string)))
        continue;
      const fault = new AllocatorFault(
        `The string for id ${id} is not as it was sent, so the allocator has spoilt it. It was not stored`,
      );
      this.onFault(fault);
      throw fault;
    }
  }
}
