/* A Parquet file on disk, and its footer. */
import { createWriteStream, mkdtempSync, rmSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { GIB, WORD_BYTES } from '../../allocators/primitives/heap.js';
import { messageOf } from '../../wire/errors.js';
import type { Source } from '../table.js';
import {
  CHUNK,
  FILE,
  find,
  META,
  need,
  readerOf,
  readStruct,
  type Struct,
  textOf,
} from './thrift.js';

export const PARQUET_MAGIC = Buffer.from('PAR1');
const TAIL_BYTES = 8;

/** The footer is at the end, so a stream is first saved. The copy goes when the process does. */
async function spooled(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const directory = mkdtempSync(join(tmpdir(), 'internd-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  const path = join(directory, 'input');
  await pipeline(chunks, createWriteStream(path));
  return path;
}

/** Gives whatever goes wrong in `work` as a fault of the file, at `place`. */
export async function reading<T>(place: string, work: () => Promise<T> | T): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw new Error(`${place} can't be read as Parquet: ${messageOf(error).replace(/\.$/, '')}.`, {
      cause: error,
    });
  }
}

export class ParquetFile {
  private constructor(
    private readonly path: string,
    private readonly sizeBytes: number,
  ) {}

  static async open(source: Source): Promise<ParquetFile> {
    const path = source.path ?? (await spooled(source.chunks));
    return new ParquetFile(path, (await stat(path)).size);
  }

  async footer(): Promise<Struct> {
    const tail = await this.read(this.sizeBytes - TAIL_BYTES, TAIL_BYTES);
    if (!tail.subarray(WORD_BYTES).equals(PARQUET_MAGIC))
      throw new Error('the file does not end with PAR1, so it may be cut short');
    const length = tail.readUInt32LE();
    const footer = readStruct(
      readerOf(await this.read(this.sizeBytes - TAIL_BYTES - length, length)),
    );
    if (find(footer, FILE.encryption)) throw new Error('its columns are encrypted');
    return footer;
  }

  /** The pages of one column in one row group, and where they start. */
  async chunk(chunk: Struct): Promise<{ bytes: Buffer; start: bigint }> {
    if (textOf(find(chunk, CHUNK.path))) throw new Error('its values are in another file');
    const meta = need(chunk, CHUNK.meta);
    const data = need(meta, META.dataOffset);
    const dictionary = find(meta, META.dictionaryOffset) ?? 0n;
    const start = dictionary > 0n && dictionary < data ? dictionary : data;
    return { bytes: await this.read(Number(start), Number(need(meta, META.bytes))), start };
  }

  private async read(start: number, length: number): Promise<Buffer> {
    if (start < 0 || length < 0 || start + length > this.sizeBytes)
      throw new Error('it points outside the file');
    const bytes = Buffer.allocUnsafeSlow(length);
    const file = await open(this.path);
    try {
      for (let done = 0; done < length;) {
        const { bytesRead } = await file.read(
          bytes,
          done,
          Math.min(length - done, GIB),
          start + done,
        );
        if (bytesRead === 0) throw new Error('the file has shrunk');
        done += bytesRead;
      }
    } finally {
      await file.close();
    }
    return bytes;
  }
}
