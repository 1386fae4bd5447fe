import { type Chunk, CHUNK_BYTES, type Chunks, encodeLength } from '../log/chunk.js';
import type { HeapContext } from '../table/context.js';
import { measureRange } from '../table/reading.js';
import type { Table } from '../table/table.js';
import { RUN_BYTES } from '../table/wasm/kernel.js';
import { NO_LIMITS } from '../wire/limits.js';
import type { Audit } from './audit.js';
import type { StoreContext } from './context.js';

/** A table's staged ids, as chunks. It runs on the HTTP thread, in that thread's small scratch. */
export class ChunkEncoder implements Chunks {
  readonly firstId: number;
  readonly endId: number;
  readonly startMs: number;
  private readonly home: HeapContext;
  /** Of the ids encoded so far: their strings' bytes, and how many have none. */
  stringBytes = 0;
  holes = 0;
  private readonly first: Chunk;
  private readonly audited = new Set<string>();

  constructor(
    { memory, environment }: StoreContext,
    private readonly table: Table,
    private readonly audit?: Audit,
  ) {
    this.home = memory.httpThread.home;
    this.firstId = table.durable;
    this.endId = table.staged;
    this.first = this.encodeFrom(this.firstId);
    this.startMs = environment.clock.nowMs();
  }

  get isSingle(): boolean {
    return this.firstId + this.first.count === this.endId;
  }

  get mayHaveHoles(): boolean {
    return this.table.holesEnd > this.firstId;
  }

  *[Symbol.iterator](): Iterator<Chunk> {
    for (let chunk = this.first; chunk.count > 0;) {
      yield chunk;
      const nextId = chunk.firstId + chunk.count;
      if (nextId === this.endId) return;
      chunk = this.encodeFrom(nextId);
    }
  }

  private encodeFrom(firstId: number): Chunk {
    const pieces: Uint8Array[] = [];
    let id = firstId;
    this.home.kernel.limit(NO_LIMITS);
    try {
      for (let sizeBytes = 0; id < this.endId && sizeBytes < CHUNK_BYTES;) {
        id += this.encodeRun(id, pieces);
        sizeBytes += pieces[pieces.length - 1].length;
      }
    } finally {
      this.home.endRequest();
    }
    const payload = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
    const chunk = { firstId, count: id - firstId, payload };
    this.audit?.check(chunk, this.audited);
    return chunk;
  }

  /** Returns how many ids it added. */
  private encodeRun(firstId: number, pieces: Uint8Array[]): number {
    const { table } = this;
    const { call, keys, text } = table.kernel;
    measureRange(table, firstId, this.endId);
    const long = call.keyLength(keys.pointer, 0) > RUN_BYTES ? table.stringOf(firstId) : undefined;
    const count = long ? 1 : table.fill(0);
    if (long) pieces.push(encodeLength(long.bytes.length), long.bytes);
    else pieces.push(text.toBuffer());
    this.stringBytes += call.totalLength(keys.pointer, 0, count);
    this.holes += call.countMissing(keys.pointer, 0, count);
    return count;
  }
}
