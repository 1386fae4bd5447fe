/* The pages of one column in one row group, read from the file one at a time. */
import { crc32 } from 'node:zlib';
import { MIB } from '../../allocators/primitives/heap.js';
import { ByteReader, CutShortError } from './byte-reader.js';
import { decompress } from './codecs.js';
import { checkLimit, MAX_PAGE_HEADER_BYTES, maxPageBytes } from './limits.js';
import { META, PAGE } from './metadata.js';
import type { Chunk, ParquetFile } from './parquet-file.js';
import { find, need, needSize, readStruct, type Struct } from './thrift.js';

const READ_AHEAD_BYTES = MIB / 4;

export interface Page {
  readonly header: Struct;
  readonly stored: Uint8Array;
}

export class PageReader {
  /** Where the next page starts in the file. */
  private position: number;
  /** The bytes from `position` on that have been read already. */
  private held: Uint8Array = new Uint8Array(0);

  constructor(
    private readonly file: ParquetFile,
    private readonly chunk: Chunk,
  ) {
    this.position = chunk.start;
  }

  next(): Page {
    if (this.leftBytes === 0) throw new Error('its pages hold fewer values than it states');
    const header = this.header();
    const length = needSize(header, PAGE.bytes);
    if (length > this.leftBytes) throw new Error('a page runs past the end of its column');
    this.hold(length);
    const stored = this.take(length);
    const crc = find(header, PAGE.crc);
    if (crc !== undefined && crc32(stored) !== crc >>> 0)
      throw new Error('a page fails its checksum');
    return { header, stored };
  }

  /** Decompresses a page, but for the levels that a page of the second version starts with. */
  async inflate({ header, stored }: Page, levelBytes = 0): Promise<ByteReader> {
    const plainBytes = needSize(header, PAGE.plainBytes) - levelBytes;
    if (plainBytes < 0) throw new Error('a page is shorter than its levels');
    checkLimit(plainBytes, maxPageBytes(stored.length), `a page states ${plainBytes} bytes`);
    this.file.countExpanded(plainBytes);
    const codec = need(this.chunk.meta, META.codec);
    return new ByteReader(
      await decompress(codec, stored.subarray(levelBytes), plainBytes),
      'a page',
    );
  }

  private get leftBytes(): number {
    return this.chunk.end - this.position;
  }

  /** A header does not state its length, so more is read until it is whole. */
  private header(): Struct {
    for (let wanted = 1; ; wanted = Math.min(MAX_PAGE_HEADER_BYTES, 2 * this.held.length)) {
      this.hold(wanted);
      const input = new ByteReader(this.held, "a page's header");
      try {
        const header = readStruct(input);
        this.take(input.offset);
        return header;
      } catch (error) {
        if (!(error instanceof CutShortError) || this.held.length === this.leftBytes) throw error;
        if (this.held.length >= MAX_PAGE_HEADER_BYTES)
          throw new Error(`a page's header is over the limit of ${MAX_PAGE_HEADER_BYTES} bytes`, {
            cause: error,
          });
      }
    }
  }

  private hold(length: number): void {
    if (this.held.length < length)
      this.held = this.file.read(
        this.position,
        Math.min(this.leftBytes, length + READ_AHEAD_BYTES),
      );
  }

  private take(length: number): Uint8Array {
    const taken = this.held.subarray(0, length);
    this.held = this.held.subarray(length);
    this.position += length;
    return taken;
  }
}
