/* Where `encode` and `decode` send a table's values: to the store, or in a dry run only past it. */
import { Resolver, type Strings } from '../formats/resolving.js';
import type { Mapper, Origin } from '../formats/table.js';
import { encodeValues } from '../client/interner/framing.js';
import { type Connection, ensureNamespace, type Session } from '../client/interner/session.js';
import { WORD_BYTES } from '../allocators/primitives/heap.js';
import { isCode } from '../wire/errors.js';
import { MISSING, type Operation } from '../wire/wire.js';
import type { ConnectionFlags } from './connection.js';
import { send } from './send.js';
import { WARNINGS } from './terminal.js';

export function resolverOf(session: Session): Resolver {
  return new Resolver(async (ids) => (await session.batch('resolve', 'frames', ids)).body);
}

export class StoreMapper implements Mapper {
  private readonly sessions: Session[] = [];
  private readonly resolvers: Resolver[] = [];

  private constructor(
    private readonly connection: Connection,
    private readonly namespaces: readonly string[],
    private readonly operation: Operation,
    readonly takesEmpty: boolean,
    private readonly below: number | undefined,
  ) {}

  /** A lookup answers that a string has no id if its id is not under `below`. */
  static async open(
    connection: Connection,
    namespaces: readonly string[],
    operation: Operation,
    below?: number,
  ): Promise<StoreMapper> {
    if (operation === 'intern')
      for (const name of namespaces) await ensureNamespace(connection, name);
    const takesEmpty = namespaces.length > 0 && (await allowsEmpty(connection, namespaces[0]));
    return new StoreMapper(connection, namespaces, operation, takesEmpty, below);
  }

  async map(group: number, request: Buffer): Promise<Buffer> {
    const answer = await send(this.sessionOf(group), this.operation, 'frames', request);
    const { below } = this;
    if (below !== undefined)
      for (let at = 0; at < answer.length; at += WORD_BYTES)
        if (answer.readUInt32LE(at) >= below) answer.writeUInt32LE(MISSING, at);
    return answer;
  }

  resolve(group: number, ids: Buffer): AsyncGenerator<Strings> {
    return (this.resolvers[group] ??= resolverOf(this.sessionOf(group))).resolve(ids);
  }

  async originOf(group: number): Promise<Origin> {
    const { name, epoch } = await this.connection.info(this.namespaces[group]);
    return { namespace: name, epoch };
  }

  private sessionOf(group: number): Session {
    return (this.sessions[group] ??= this.connection.session(this.namespaces[group]));
  }
}

async function allowsEmpty(connection: Connection, namespace: string): Promise<boolean> {
  try {
    await connection.session(namespace).batch('lookup', 'frames', encodeValues(['']));
    return true;
  } catch (error) {
    if (isCode(error, 'EMPTY_STRING')) return false;
    throw error;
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

  resolve(group: number, ids: Buffer): AsyncGenerator<Strings> {
    return this.scratch.resolve(group, ids);
  }

  originOf(group: number): Promise<Origin> {
    return this.scratch.originOf(group);
  }
}

export async function withCountingMapper(
  connection: Connection | undefined,
  namespaces: readonly string[],
  flags: ConnectionFlags & { readonly below?: number },
  work: (mapper: CountingMapper) => Promise<void>,
): Promise<void> {
  const real: (Mapper | undefined)[] = [];
  for (const name of namespaces) {
    const opening = connection && StoreMapper.open(connection, [name], 'lookup', flags.below);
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
