/* Runs the Parquet reader and writer in this process, with a Map in place of the store. */
import { writeFileSync } from 'node:fs';
import { encodeIds, encodeValues } from '#dist/src/client/interner/framing.js';
import { openParquet } from '#dist/src/formats/parquet/parquet-table.js';
import { Resolver } from '#dist/src/formats/resolving.js';
import { decodeStrings } from '#dist/src/wire/frames.js';
import { MISSING } from '#dist/src/wire/wire.js';

export class Vocabulary {
  constructor(strings = []) {
    this.strings = strings.map((string) => Buffer.from(string));
    this.ids = new Map(this.strings.map((string, id) => [string.toString('latin1'), id]));
  }

  idOf(string, inserts) {
    const key = string.toString('latin1');
    if (inserts && !this.ids.has(key))
      this.ids.set(key, this.strings.push(Buffer.from(string)) - 1);
    return this.ids.get(key) ?? MISSING;
  }

  mapper(operation) {
    const resolver = new Resolver(async (ids) =>
      encodeValues(
        Array.from(
          { length: ids.length / 4 },
          (_, at) => this.strings[ids.readUInt32LE(4 * at)] ?? null,
        ),
      ),
    );
    return {
      takesEmpty: false,
      map: async (_, request) =>
        encodeIds(
          decodeStrings(request).map((string) => this.idOf(string, operation === 'intern')),
        ),
      resolve: (_, ids) => resolver.resolve(ids),
      originOf: async () => ({ namespace: 'default', epoch: 'e' }),
    };
  }
}

/** Writes `file` to `path`, and hands each piece of the output to `write`. */
export async function transcode(path, file, vocabulary, options, write) {
  const { operation = 'intern', columns = ['a'], ...flags } = options;
  writeFileSync(path, file);
  const table = await openParquet(
    { path, chunks: [] },
    {
      operation,
      columns: columns.map((name) => ({ name, group: 0 })),
      groupOf: () => 0,
      warn: () => {},
      ...flags,
    },
  );
  for await (const piece of table.transcode(vocabulary.mapper(operation))) write(piece.bytes);
}

export async function transcoded(path, file, vocabulary, options = {}) {
  const pieces = [];
  await transcode(path, file, vocabulary, options, (piece) => pieces.push(piece));
  return Buffer.concat(pieces);
}

/** The processor time and the peak memory of this process so far. */
export function usage() {
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
  return { seconds: (userCPUTime + systemCPUTime) / 1e6, peakMib: maxRSS / 1024 };
}
