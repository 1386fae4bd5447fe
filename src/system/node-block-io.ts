/* Blocking reads and writes, apart from the rest of the disk so that a worker loads only these. */
import { readSync, writeSync } from 'node:fs';
import type { BlockIo } from './system.js';

export const NODE_BLOCK_IO: BlockIo = {
  readSync(descriptor, into, position) {
    let done = 0;
    for (let read = -1; read !== 0 && done < into.length; done += read)
      read = readSync(descriptor, into, done, into.length - done, position + done);
    return done;
  },
  writeSync(descriptor, bytes, position) {
    for (let done = 0; done < bytes.length;)
      done += writeSync(descriptor, bytes, done, bytes.length - done, position + done);
  },
};
