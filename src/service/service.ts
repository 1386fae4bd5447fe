import { randomBytes } from 'node:crypto';
import type {
  PoolOptions,
  ScratchAllocatorName,
  TableAllocatorName,
} from '../allocators/options.js';
import type { Leak } from '../allocators/debug.js';
import { InterndError, isCode } from '../codec/errors.js';
import type { NamespaceInfo, Quota } from '../codec/wire.js';
import type { FileSystem } from '../log/file/file-system.js';
import type { Log, Reporter } from '../log/log.js';
import { Heap, KIB, MAX_HEAP_BYTES } from '../memory/heap.js';
import { Workspace } from './batch.js';
import type { BatchRequest, Operation, Outcome, WorkerLimits } from './jobs.js';
import { Registry, type Target, unknownNamespace } from './registry.js';
import { heapBytesFor, HTTP_THREAD, SharedMemory } from './shared-memory.js';
import { formatSize } from './sizes.js';
import type { Storage } from './storage.js';
import { openLog } from './open-log.js';
import { threadsFor, WorkerPool } from './worker-pool.js';

const MAX_INLINE_ANSWER_BYTES = 64 * KIB;

/** Generous bounds, for telling how much memory a store needs. */
const TABLE_BYTES_PER_STRING = 36;
const TABLE_BYTES_PER_PAYLOAD_BYTE = 1.15;
const TABLE_BYTES_PER_NAMESPACE = 16 * KIB;
const TABLE_BYTES_PER_THREAD = 512 * KIB;

interface ServiceOptions {
  readonly storage: Storage;
  readonly memoryBytes: number;
  readonly workers: number;
  readonly allocator: TableAllocatorName;
  readonly scratchAllocator: ScratchAllocatorName;
  readonly pool?: PoolOptions;
  readonly maxNamespaces: number;
}

/** What the service takes from its surroundings. Tests replace parts of it to inject faults. */
export interface Environment {
  readonly reporter: Reporter;
  readonly workerEntry: URL;
  /** A worker has died, perhaps with a lock held. The process must end. */
  readonly onWorkerDeath: (error: unknown) => void;
  readonly disk?: FileSystem;
  readonly idLimit?: number;
}

export interface Answer {
  readonly epoch: string;
  readonly outcome: Outcome;
}

/** The tables, the workers and the log, from start to stop. */
export class Service {
  readonly memory: SharedMemory;
  readonly workers: WorkerPool;
  readonly elements: Record<Operation, number> = { intern: 0, lookup: 0, resolve: 0 };
  created = 0;
  onCommit: (seconds: number) => void = () => undefined;
  private opened: { log: Log; registry: Registry } | undefined;
  private state: 'loading' | 'ready' | 'closed' = 'loading';

  /** Starts the workers, which take a while to come up. `load` does the rest. */
  constructor(
    private readonly options: ServiceOptions,
    private readonly limits: WorkerLimits,
    private readonly environment: Environment,
  ) {
    const seed = randomBytes(8);
    const heap = Heap.create(options.memoryBytes);
    this.memory = new SharedMemory(heap, {
      workerThreads: threadsFor(options.workers),
      allocator: options.allocator,
      scratchAllocator: options.scratchAllocator,
      pool: options.pool,
      seed: [seed.readInt32LE(0), seed.readInt32LE(4)],
    });
    // No worker runs yet, so this thread can take the locks without waiting.
    if (this.memory.threads[HTTP_THREAD].parts.table.stack.pool?.init() === false) {
      throw new Error('The blocks of --pool-blocks do not fit in --memory.');
    }
    const data = { buffer: heap.buffer, plan: this.memory.plan, limits };
    const { workerEntry, onWorkerDeath } = environment;
    this.workers = new WorkerPool(workerEntry, options.workers, data, onWorkerDeath);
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
    const { reporter, disk, idLimit } = this.environment;
    const log = await openLog(this.options.storage, reporter, disk);
    const workspace = new Workspace(this.memory.threads[HTTP_THREAD], {
      ...this.limits,
      maxAnswerBytes: MAX_INLINE_ANSWER_BYTES,
    });
    const { words } = this.memory.heap;
    const onCommit = (seconds: number): void => this.onCommit(seconds);
    const context = { words, workers: this.workers, workspace, onCommit, idLimit };
    this.opened = { log, registry: new Registry(log, context, reporter) };
    try {
      await this.opened.registry.load(this.options.workers);
    } catch (error) {
      throw isCode(error, 'OUT_OF_MEMORY') ? await this.tooLarge(log) : error;
    }
    if (this.isLoading) this.state = 'ready';
  }

  /** Answers at once where it can: see `Namespace.tryInline`. */
  batch(target: Target, request: BatchRequest): Answer | Promise<Answer> {
    const namespace = this.registry.peek(target);
    const outcome = namespace?.tryInline(request);
    if (namespace && outcome) return this.counted(namespace.epoch, request, outcome);
    return this.registry.use(target, async (current) =>
      this.counted(current.epoch, request, await current.batch(request)),
    );
  }

  async putNamespace(name: string, quota: Quota): Promise<[NamespaceInfo, isNew: boolean]> {
    const { log, registry } = this.serving;
    const isNew = await log.put(name, quota, this.options.maxNamespaces);
    await registry.refresh();
    return [await this.namespaceInfo(name), isNew];
  }

  namespaceInfo(name: string): Promise<NamespaceInfo> {
    return this.registry.use({ name, epoch: undefined }, async (namespace) => {
      await namespace.catchUp();
      return namespace.info;
    });
  }

  async dropNamespace(name: string): Promise<void> {
    const { log, registry } = this.serving;
    if (!(await log.drop(name))) throw unknownNamespace(name);
    await registry.refresh();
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
    }
    const { threads } = this.memory;
    const stacks = [threads[HTTP_THREAD].parts.table, ...threads.map((each) => each.parts.scratch)];
    return stacks.flatMap(({ stack }) => stack.debug?.deinit() ?? []);
  }

  private get serving(): { log: Log; registry: Registry } {
    if (!this.opened || !this.isReady) throw notServing();
    return this.opened;
  }

  private counted(epoch: string, { operation }: BatchRequest, outcome: Outcome): Answer {
    this.elements[operation] += outcome.count;
    this.created += outcome.created;
    return { epoch, outcome };
  }

  private async tooLarge(log: Log): Promise<Error> {
    let strings = 0;
    let tableBytes = this.memory.threads.length * TABLE_BYTES_PER_THREAD;
    for (const record of await log.list()) {
      const payloadBytes = (await log.journal(record)?.payloadBytes()) ?? 0;
      strings += record.count;
      tableBytes += TABLE_BYTES_PER_NAMESPACE + payloadBytes * TABLE_BYTES_PER_PAYLOAD_BYTE;
    }
    const { memoryBytes } = this.options;
    const estimate = heapBytesFor(tableBytes + strings * TABLE_BYTES_PER_STRING);
    // The arena and page allocators, and some keys, need more than the usual.
    const needed = Math.min(estimate > memoryBytes ? estimate : 2 * memoryBytes, MAX_HEAP_BYTES);
    return new Error(
      `The store's ${strings} strings do not fit in ${formatSize(memoryBytes)}; it needs about --memory ${formatSize(needed)}.`,
    );
  }
}

export function notServing(): InterndError {
  return new InterndError('OVERLOADED', 'The server is starting or stopping. Try again soon.');
}
