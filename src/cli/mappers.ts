/* Where `encode` and `decode` send a table's values: to the store, or in a dry run only past it. */
import type { Mapper } from '../formats/table.js';
import { encodeValues } from '../client/interner/framing.js';
import { type Connection, ensureNamespace, type Session } from '../client/interner/session.js';
import { WORD_BYTES } from '../allocators/primitives/heap.js';
import { isCode } from '../wire/errors.js';
import { MISSING, type Operation } from '../wire/wire.js';
import type { ConnectionFlags } from './connection.js';
import { send } from './send.js';
import { WARNINGS } from './terminal.js';

export class StoreMapper implements Mapper {
  private constructor(
    private readonly sessions: readonly Session[],
    private readonly operation: Operation,
    readonly takesEmpty: boolean,
  ) {}

  static async open(
    connection: Connection,
    namespaces: readonly string[],
    operation: Operation,
  ): Promise<StoreMapper> {
    if (operation === 'intern')
      for (const name of namespaces) await ensureNamespace(connection, name);
    const sessions = namespaces.map((name) => connection.session(name));
    const takesEmpty = await sessions[0].batch('lookup', 'frames', encodeValues([''])).then(
      () => true,
      (error: unknown) => (isCode(error, 'EMPTY_STRING') ? false : Promise.reject(error as Error)),
    );
    return new StoreMapper(sessions, operation, takesEmpty);
  }

  map(group: number, request: Buffer): Promise<Buffer> {
    return send(this.sessions[group], this.operation, 'frames', request);
  }
}

/** Counts the distinct strings, in a store of its own, and how many of them the real one has. */
export class CountingMapper implements Mapper {
  readonly counts: { new: number; known: number }[];

  constructor(
    private readonly scratch: Mapper,
    /** For each group, unless its namespace does not exist yet. */
    private readonly real: readonly (Mapper | undefined)[],
    readonly takesEmpty: boolean,
  ) {
    this.counts = real.map(() => ({ new: 0, known: 0 }));
  }

  async map(group: number, request: Buffer): Promise<Buffer> {
    const found = await this.real[group]?.map(0, request);
    const ids = await this.scratch.map(group, request);
    const counts = this.counts[group];
    for (let at = 0; at < ids.length; at += WORD_BYTES) {
      const isFirst = ids.readUInt32LE(at) === counts.new + counts.known;
      if (isFirst) counts[(found?.readUInt32LE(at) ?? MISSING) === MISSING ? 'new' : 'known']++;
    }
    return ids;
  }
}

export async function withCountingMapper(
  connection: Connection | undefined,
  namespaces: readonly string[],
  flags: ConnectionFlags,
  work: (mapper: CountingMapper) => Promise<void>,
): Promise<void> {
  const real: (Mapper | undefined)[] = [];
  for (const name of namespaces) {
    const opening = connection && StoreMapper.open(connection, [name], 'lookup');
    real.push(
      await opening?.catch((error: unknown) =>
        isCode(error, 'UNKNOWN_NAMESPACE') ? undefined : Promise.reject(error as Error),
      ),
    );
  }
  const { LocalConnection } = await import('../library/local-connection.js');
  const config = {
    storage: { kind: 'ephemeral' },
    memoryBytes: flags.memory,
    maxStringBytes: flags.maxStringBytes,
    allowEmpty: true,
    workers: 1,
  } as const;
  const scratch = await LocalConnection.open(config, { reporter: WARNINGS });
  try {
    const takesEmpty = real.find(Boolean)?.takesEmpty ?? flags.allowEmpty ?? false;
    await work(
      new CountingMapper(await StoreMapper.open(scratch, namespaces, 'intern'), real, takesEmpty),
    );
  } finally {
    await scratch.close();
  }
}
