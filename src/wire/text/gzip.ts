import { Transform, type TransformCallback } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { InterndError } from '../errors.js';
import { FILE_INPUT_LIMIT, InputMeter } from './inflation.js';

const INFLATE_CHUNK_BYTES = 64 * 1024;

/** What a `Gunzip` holds: zlib's window of 32 KiB, its tables, and a chunk of output. */
export const GUNZIP_MEMORY_BYTES = 2 * INFLATE_CHUNK_BYTES;

function notGzip(problem: string): InterndError {
  return new InterndError('INVALID_ENCODING', `The data is not valid gzip (${problem}).`);
}

/** Node's own stops in silence at a NUL after a member. This one allows only padding there. */
export class Gunzip extends Transform {
  private readonly inner = createGunzip({ chunkSize: INFLATE_CHUNK_BYTES });
  private readonly meter: InputMeter;
  private hasStopped = false;

  constructor(inputLimit = FILE_INPUT_LIMIT) {
    super();
    this.meter = new InputMeter(inputLimit);
    this.inner.on('data', (chunk: Buffer) => {
      this.meter.outputBytes += chunk.length;
      if (!this.push(chunk)) this.inner.pause();
    });
    this.inner.on('error', (error) => this.destroy(notGzip(error.message)));
  }

  override _read(size: number): void {
    this.inner.resume();
    super._read(size);
  }

  override _transform(chunk: Buffer, _encoding: string, done: TransformCallback): void {
    const check = (rest: Buffer): void => {
      this.hasStopped ||= rest.length > 0;
      this.meter.inputBytes += chunk.length;
      try {
        if (!rest.equals(Buffer.alloc(rest.length))) throw notGzip('other data follows its end');
        this.meter.check(this.inner.readableLength);
      } catch (error) {
        return done(error as Error);
      }
      done();
    };
    if (this.hasStopped) return check(chunk);
    const before = this.inner.bytesWritten;
    this.inner.write(
      chunk,
      (error) => error ?? check(chunk.subarray(this.inner.bytesWritten - before)),
    );
  }

  override _flush(done: TransformCallback): void {
    if (this.inner.readableEnded) done();
    else this.inner.once('end', done).end();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.inner.destroy();
    done(error);
  }
}
