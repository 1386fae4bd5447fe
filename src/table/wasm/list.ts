import { copyBytes } from '../../wire/bytes.js';
import type { ListName } from './contract.js';
import { type KernelExports, type ListPointer, type Pointer, unsigned } from './exports.js';

/** The host's handle on one of a kernel's lists. Whatever adds to a list may move it. */
export class List {
  readonly pointer: ListPointer;

  constructor(
    private readonly call: KernelExports,
    private readonly buffer: SharedArrayBuffer,
    name: ListName,
  ) {
    this.pointer = call.listNamed(name);
  }

  get data(): Pointer {
    return unsigned(this.call.listData(this.pointer));
  }

  get length(): number {
    return this.call.listLength(this.pointer);
  }

  get bytes(): Buffer {
    return Buffer.from(this.buffer, this.data, this.length);
  }

  get words(): Uint32Array {
    return new Uint32Array(this.buffer, this.data, this.length / Uint32Array.BYTES_PER_ELEMENT);
  }

  /** Keeps what fits. Returns where the data is now. */
  resize(lengthBytes: number): Pointer {
    return unsigned(this.call.resizeList(this.pointer, lengthBytes));
  }

  /** Replaces the content. Returns where the data is now. */
  set(bytes: Uint8Array): Pointer {
    this.resize(0);
    const data = this.resize(bytes.length);
    copyBytes(bytes, Buffer.from(this.buffer, data, bytes.length));
    return data;
  }

  /** A copy that outlives the list, in a buffer of its own, which a thread can hand to another. */
  toBuffer(): Buffer {
    const copy = Buffer.allocUnsafeSlow(this.length);
    copyBytes(this.bytes, copy);
    return copy;
  }
}
