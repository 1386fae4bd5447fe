/* Lays chunks out as the row groups of a Parquet file, and ends it with its footer. */
import { encodeIds } from '../../client/interner/framing.js';
import { CHUNK, FILE, GROUP, META } from './metadata.js';
import { PARQUET_MAGIC } from './parquet-file.js';
import { need, type Struct, struct, writeStruct } from './thrift.js';
import type { OutputChunk } from './write-chunk.js';

/** The caller writes PARQUET_MAGIC, then the bytes of each row group, then those of the end. */
export class FileWriter {
  private readonly groups: Struct[] = [];
  private offset = PARQUET_MAGIC.length;
  private rows = 0;

  async *rowGroup(rows: number, chunks: Iterable<OutputChunk>): AsyncGenerator<Uint8Array> {
    const written: Struct[] = [];
    let plainBytes = 0n;
    for (const chunk of chunks) {
      const start = this.offset;
      for await (const piece of chunk.pieces) {
        this.offset += piece.length;
        yield piece;
      }
      const meta = chunk.metaAt(start);
      plainBytes += need(meta, META.plainBytes);
      written.push(
        struct([
          [CHUNK.offset, BigInt(start)],
          [CHUNK.meta, meta],
        ]),
      );
    }
    this.rows += rows;
    this.groups.push(
      struct([
        [GROUP.chunks, written],
        [GROUP.bytes, plainBytes],
        [GROUP.rows, BigInt(rows)],
      ]),
    );
  }

  /** `footer` has all but the rows and the row groups. */
  end(footer: Struct): Buffer {
    const bytes = writeStruct(
      struct(
        [
          [FILE.rows, BigInt(this.rows)],
          [FILE.rowGroups, this.groups],
        ],
        footer,
      ),
    );
    return Buffer.concat([bytes, encodeIds([bytes.length]), PARQUET_MAGIC]);
  }
}
