import { readFileSync } from 'node:fs';
import { GIB } from '../../allocators/primitives/heap.js';
import { formatSize } from '../../wire/text/sizes.js';
import { messageOf } from '../../wire/errors.js';
import { packageFile } from '../../wire/installed.js';

/** The checked build has assertions and bounds checks, and is for tests. */
export type Build = 'release' | 'checked';

export const WASM_PAGE_BYTES = 65_536;

/** The last page is left out, so that the end of the memory is a 32-bit address too. */
export const MAX_MEMORY_BYTES = 4 * GIB - WASM_PAGE_BYTES;

const compiled: Partial<Record<Build, WebAssembly.Module>> = {};

export function kernelBytes(build: Build): Buffer {
  return readFileSync(packageFile(`dist/kernel/${build}.wasm`));
}

export function kernelModule(build: Build = 'release'): WebAssembly.Module {
  return (compiled[build] ??= new WebAssembly.Module(kernelBytes(build)));
}

export class NoAddressSpaceError extends Error {
  override readonly name = 'NoAddressSpaceError';
}

/** It never grows, so views of it stay whole. Its pages become resident as they are touched. */
export function reserveMemory(sizeBytes: number): WebAssembly.Memory {
  const pages = Math.ceil(sizeBytes / WASM_PAGE_BYTES);
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
  } catch (error) {
    throw new NoAddressSpaceError(
      `A heap of ${formatSize(sizeBytes)} can't be reserved (${messageOf(error)}). Each takes about 10 GiB of address space: raise ulimit -v, or set NODE_OPTIONS=--disable-wasm-trap-handler. If the system does not overcommit memory, lower --memory.`,
      { cause: error },
    );
  }
}
