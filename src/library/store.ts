import { ConfigError } from '../store/config/config.js';
import {
  decodeIds,
  encodeValues,
  frameWeight,
  toValue,
  writeValue,
} from '../client/interner/framing.js';
import { BatchingInterner } from '../client/interner/interner.js';
import { takeId, takeValue } from '../client/interner/loaders.js';
import type { StringId, Value } from '../client/interner/types.js';
import { errorOf, type Found, type Reply } from '../jobs/jobs.js';
import { writeBackup } from '../log/file/snapshots.js';
import type { Engine } from '../store/engine.js';
import type { Environment } from '../store/environment.js';
import { engineStats } from '../store/stats.js';
import { fetchSingle, findSingle } from '../table/reading.js';
import { isCode } from '../wire/errors.js';
import { emptyString, stringTooLong } from '../wire/limits.js';
import type { StoreStats } from '../wire/stats.js';
import {
  type BackupSummary,
  checkNamespaceName,
  DEFAULT_NAMESPACE,
  type NamespaceInfo,
  type Quota,
} from '../wire/wire.js';
import { LocalConnection, type LocalSession } from './local-connection.js';
import type { Namespace, NamespaceOptions, OpenOptions, Store } from './types.js';

const SILENT = {
  info: (): void => undefined,
  warn: (): void => undefined,
  error: (): void => undefined,
};

class LocalNamespace extends BatchingInterner implements Namespace {
  constructor(
    protected readonly connection: LocalConnection,
    readonly name: string,
  ) {
    super(() => connection.session(name));
  }

  lookupSync(value: Value): StringId | null {
    const { table } = this.#current().contents;
    const { limits } = this.connection.engine;
    const { single } = table.kernel;
    const taken = typeof value === 'string' ? value : takeValue(value, 0);
    if (frameWeight(taken) <= single.length) {
      const lengthBytes = writeValue(taken, single, 0);
      if (lengthBytes === 0 && !limits.allowEmpty) throw emptyString(0);
      if (lengthBytes > limits.maxStringBytes) throw stringTooLong(limits, 0);
      const id = findSingle(table, lengthBytes);
      if (id !== undefined) return id as StringId | null;
    }
    const body = encodeValues([taken]);
    const job = {
      kind: 'find',
      table: table.address,
      operation: 'lookup',
      format: 'frames',
      charset: undefined,
      answersMisses: true,
      body,
    } as const;
    const [reply] = this.connection.engine.runHere([job]) as Reply<Found>[];
    if ('failure' in reply) throw errorOf(reply.failure);
    return decodeIds(reply.result.answer as Buffer, 1)[0];
  }

  resolveSync(id: number): Value | null {
    return fetchSingle(this.#current().contents.table, takeId(id, 0), toValue);
  }

  info(): Promise<NamespaceInfo> {
    return this.around(() => this.connection.info(this.name));
  }

  setQuota(quota: Partial<Quota>): Promise<NamespaceInfo> {
    const { maxStrings, maxBytes } = quota;
    return this.around(() => this.connection.put(this.name, { maxStrings, maxBytes }, 'update'));
  }

  compact(): Promise<NamespaceInfo> {
    return this.around(() => this.connection.compact(this.name));
  }

  skip(count: number): Promise<NamespaceInfo> {
    return this.around(() => this.connection.skip(this.name, count));
  }

  drop(): Promise<void> {
    return this.around(() => this.connection.drop(this.name));
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  protected override around<T>(call: () => Promise<T>): Promise<T> {
    return this.connection.run(() => {
      this.connection.checkOpen();
      return call();
    });
  }

  #current(): LocalSession['current'] {
    const session = this.session as LocalSession;
    this.connection.checkOpen();
    try {
      return session.current;
    } catch (error) {
      throw this.thrown(session, error);
    }
  }
}

export class LocalStore extends LocalNamespace implements Store {
  /** Tests inject faults through `overrides`. */
  static async open(
    options: OpenOptions,
    overrides: Partial<Environment> = {},
  ): Promise<LocalStore> {
    const { namespace = DEFAULT_NAMESPACE, logger = SILENT, ...config } = options;
    checkNamespaceName(namespace);
    const connection = await LocalConnection.open(config, { reporter: logger, ...overrides });
    await connection.engine.open(namespace).catch(async (error: unknown) => {
      if (options.namespace === undefined && isCode(error, 'NAMESPACE_NOT_SERVED')) return;
      await connection.close();
      throw error;
    });
    return new LocalStore(connection, namespace);
  }

  static engineOf(store: unknown): Engine {
    if (!(store instanceof LocalStore))
      throw new ConfigError('store must be one that open() has given.');
    store.connection.checkOpen();
    return store.connection.engine;
  }

  namespace(name: string, { create, ...settings }: NamespaceOptions = {}): Promise<Namespace> {
    return this.around(async () => {
      checkNamespaceName(name);
      const { engine } = this.connection;
      if (create || Object.values(settings).some((value) => value !== undefined))
        await engine.configure(name, settings, create ? 'upsert' : 'update');
      await engine.open(name);
      return new LocalNamespace(this.connection, name);
    });
  }

  namespaces(): Promise<NamespaceInfo[]> {
    return this.around(() => this.connection.namespaces());
  }

  backup(destination: string): Promise<BackupSummary> {
    return this.around(() =>
      writeBackup(destination, this.connection.backupFiles(), this.connection.engine.environment),
    );
  }

  stats(): StoreStats {
    return engineStats(LocalStore.engineOf(this));
  }

  override close(): Promise<void> {
    return this.connection.close();
  }
}
