import { randomBytes, randomUUID } from 'node:crypto';
import type { Leak } from '../allocators/debug.js';
import type {
  PoolOptions,
  ScratchAllocatorName,
  TableAllocatorName,
} from '../allocators/options.js';
import { HTTP_THREAD, memoryBytesFor } from '../heaps/plan.js';
import { SharedMemory } from '../heaps/shared-memory.js';
import { AnswerBuilder, PIECE_BYTES } from '../jobs/answer.js';
import { Inflight } from '../jobs/inflight.js';
import type { Operation, WorkerLimits } from '../jobs/jobs.js';
import { threadsFor, WorkerPool } from '../jobs/worker-pool.js';
import type { FileSystem } from '../log/file/file-system.js';
import type { Log, Reporter } from '../log/log.js';
import { openLog } from '../log/open-log.js';
import type { Storage } from '../log/storage.js';
import { KIB } from '../primitives/heap.js';
import { formatSize } from '../text/sizes.js';
import { SECRET_BYTES } from '../wasm/contract.js';
import { type Build, kernelModule } from '../wasm/module.js';
import { InterndError, isCode } from '../wire/errors.js';
import { NamespaceFilter } from '../wire/namespace-filter.js';
import type { NamespaceInfo, Quota } from '../wire/wire.js';
import type { BatchRequest, BatchResult } from './namespace.js';
import { Registry, type Target, unknownNamespace } from './registry.js';

/** Generous bounds, for telling how much memory a store needs. */
const TABLE_BYTES_PER_STRING = 36;
const TABLE_BYTES_PER_PAYLOAD_BYTE = 1.3;
const TABLE_BYTES_PER_NAMESPACE = 16 * KIB;
const TABLE_BYTES_PER_THREAD = 128 * KIB;
const MARGIN = 1.25;

interface EngineOptions {
  readonly storage: Storage;
  readonly memoryBytes: number;
  readonly workers: number;
  readonly allocator: TableAllocatorName;
  readonly scratchAllocator: ScratchAllocatorName;
  readonly pool?: PoolOptions;
  readonly maxNamespaces: number;
  readonly namespaces: readonly string[];
  readonly autoCompact: boolean;
  readonly leaseMs: number;
}

/** What the service takes from its surroundings. Tests replace parts of it to inject faults. */
export interface Environment {
  readonly reporter: Reporter;
  readonly workerEntry: URL;
  /** A worker has died, perhaps with a lock held, or the kernel has trapped. The process must end. */
  readonly onWorkerDeath: (error: unknown) => void;
  readonly disk?: FileSystem;
  readonly idLimit?: number;
  readonly kernel?: Build;
  readonly tableBytesPerHeap?: number;
}

/** The tables, the workers and the log, from start to stop. */
export class Engine {
  readonly memory: SharedMemory;
  readonly workers: WorkerPool;
  readonly inflight: Inflight;
  readonly elements: Record<Operation, number> = { intern: 0, lookup: 0, resolve: 0 };
  created = 0;
  onCommit: (seconds: number) => void = () => undefined;
  private readonly served: NamespaceFilter;
  private opened: { log: Log; registry: Registry } | undefined;
  private state: 'loading' | 'ready' | 'closed' = 'loading';

  /** Starts the workers, which take a while to come up. `load` does the rest. */
  constructor(
    private readonly options: EngineOptions,
    private readonly limits: WorkerLimits,
    private readonly environment: Environment,
  ) {
    const plan = {
      memoryBytes: options.memoryBytes,
      tableBytesPerHeap: environment.tableBytesPerHeap ?? Infinity,
      workerThreads: threadsFor(options.workers),
      allocator: options.allocator,
      scratchAllocator: options.scratchAllocator,
      pool: options.pool,
      secret: new Uint8Array(randomBytes(SECRET_BYTES)),
      channel: `internd-heaps-${randomUUID()}`,
    };
    this.served = new NamespaceFilter(options.namespaces);
    this.inflight = new Inflight(limits.maxInflightBytes);
    this.memory = SharedMemory.create(plan, kernelModule(environment.kernel));
    // No worker runs yet, so this thread can take the locks without waiting.
    if (this.memory.home.threads[HTTP_THREAD].parts.table.stack.pool?.init() === false) {
      throw new Error('The blocks of --pool-blocks do not fit in --memory.');
    }
    const data = { memory: this.memory.handle, inflight: this.inflight.state, limits };
    const { workerEntry, onWorkerDeath } = environment;
    this.workers = new WorkerPool(workerEntry, options.workers, data, this.inflight, onWorkerDeath);
  }

  get isLoading(): boolean {
    return this.state === 'loading';
  }

  get isReady(): boolean {
    return this.state === 'ready';
  }

  get storageFault(): InterndError | undefined {
    return this.opened?.log.fault;
  }

  get registry(): Registry {
    return this.serving.registry;
  }

  async load(): Promise<void> {
    const { reporter, disk, idLimit, onWorkerDeath } = this.environment;
    const log = await openLog(this.options.storage, reporter, this.options.leaseMs, disk);
    const thread = this.memory.httpThread;
    const context = {
      thread,
      workers: this.workers,
      inflight: this.inflight,
      budget: this.memory.budget,
      // An arena never frees, so a copy would only take more.
      autoCompact: this.options.autoCompact && this.options.allocator !== 'arena',
      answers: new AnswerBuilder(thread.home.kernel, PIECE_BYTES),
      limits: this.limits,
      served: this.served,
      idLimit,
      onCommit: (seconds: number) => this.onCommit(seconds),
      onTrap: onWorkerDeath,
    };
    this.opened = { log, registry: new Registry(log, context, reporter) };
    try {
      await this.opened.registry.load(this.options.workers);
    } catch (error) {
      throw isCode(error, 'OUT_OF_MEMORY') ? await this.tooLarge(log) : error;
    }
    if (this.isLoading) this.state = 'ready';
  }

  /** Answers at once where it can: see `Namespace.tryInline`. */
  batch(target: Target, request: BatchRequest): BatchResult | Promise<BatchResult> {
    const result = this.registry.peek(target)?.tryInline(request);
    if (result) return this.counted(request, result);
    return this.registry.use(target, async (namespace) =>
      this.counted(request, await namespace.batch(request)),
    );
  }

  async putNamespace(name: string, quota: Quota): Promise<[NamespaceInfo, isNew: boolean]> {
    const { log, registry } = this.serving;
    this.served.check(name);
    const isNew = await log.put(name, quota, this.options.maxNamespaces);
    await registry.refresh(name);
    await registry.use({ name, epoch: undefined }, ({ committer }) => committer.obeyQuota());
    return [await this.namespaceInfo(name), isNew];
  }

  namespaceInfo(name: string): Promise<NamespaceInfo> {
    return this.registry.use({ name, epoch: undefined }, async (namespace) => {
      await namespace.catchUp();
      return namespace.info;
    });
  }

  /** The names of all the namespaces, which a node that serves only some can't back up. */
  async backupNames(): Promise<string[]> {
    const names = (await this.serving.log.list()).map(({ name }) => name).sort();
    for (const name of names) this.served.check(name);
    return names;
  }

  async dropNamespace(name: string): Promise<void> {
    const { log, registry } = this.serving;
    this.served.check(name);
    if (!(await log.drop(name))) throw unknownNamespace(name);
    await registry.refresh(name);
    await registry.reclaimed();
  }

  /** Returns what the debug allocators, where they are chosen, find to have leaked. */
  async close(): Promise<Leak[]> {
    const { allocator, scratchAllocator } = this.options;
    this.state = 'closed';
    try {
      await this.opened?.registry.close(notServing());
      await this.opened?.log.close();
      if (allocator !== 'debug' && scratchAllocator !== 'debug') return [];
      await Promise.all(this.opened?.registry.all.map((each) => each.destroy()) ?? []);
    } finally {
      await this.workers.close();
      this.memory.close();
    }
    const stacks = this.memory.heaps.flatMap(({ threads }) => [
      threads[HTTP_THREAD].parts.table,
      ...threads.map((each) => each.parts.scratch),
    ]);
    return stacks.flatMap(({ stack }) => stack.debug?.deinit() ?? []);
  }

  private get serving(): { log: Log; registry: Registry } {
    if (!this.opened || !this.isReady) throw notServing();
    return this.opened;
  }

  private counted({ operation }: BatchRequest, result: BatchResult): BatchResult {
    this.elements[operation] += result.count;
    this.created += result.created;
    return result;
  }

  private async tooLarge(log: Log): Promise<Error> {
    const { ownedBytes, threads } = this.memory;
    const loaded = this.opened?.registry.all.map(({ info }) => info) ?? [];
    const loadedBytes = loaded.reduce((sum, { bytes, strings }) => sum + bytes + strings, 0);
    let strings = 0;
    let payloadBytes = 0;
    const records = (await log.list()).filter(({ name }) => this.served.has(name));
    for (const record of records) {
      payloadBytes += (await log.journal(record)?.payloadBytes()) ?? 0;
      strings += record.count;
    }
    const usualBytes =
      payloadBytes * TABLE_BYTES_PER_PAYLOAD_BYTE + strings * TABLE_BYTES_PER_STRING;
    // Some keys need more than the usual, and show it in the part that was loaded.
    const isTelling = loadedBytes > ownedBytes / 4;
    const scaledBytes =
      MARGIN * ownedBytes * (isTelling ? Math.max(1, payloadBytes / loadedBytes) : 1);
    const fixedBytes =
      threads.length * TABLE_BYTES_PER_THREAD + records.length * TABLE_BYTES_PER_NAMESPACE;
    const needed = memoryBytesFor(fixedBytes + Math.max(usualBytes, scaledBytes));
    return new Error(
      `The store's ${strings} strings do not fit in ${formatSize(this.options.memoryBytes)}; it needs about --memory ${formatSize(needed)}.`,
    );
  }
}

export function notServing(): InterndError {
  return new InterndError('OVERLOADED', 'The server is starting or stopping. Try again soon.');
}
