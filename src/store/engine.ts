/* The store: its tables, its workers and its log, from open to close. HTTP and the library both call it. */
import { availableParallelism } from 'node:os';
import { resolve } from 'node:path';
import type { Leak } from '../allocators/debug.js';
import { hasPlugin } from '../allocators/options.js';
import { ConfigError, type Settings } from './config/config.js';
import { Handlers } from '../jobs/handlers/handlers.js';
import { HTTP_THREAD } from '../table/heaps/plan.js';
import { SharedMemory } from '../table/heaps/shared-memory.js';
import { type Answer, AnswerBuilder, PIECE_BYTES } from '../jobs/answer.js';
import { keysOf } from '../jobs/formats.js';
import { Inflight } from '../jobs/inflight.js';
import type { DeleteRequest, Job, Reply, WorkerLimits } from '../jobs/jobs.js';
import { WorkerPool } from '../jobs/worker-pool.js';
import { encodeFile } from '../log/file/encoder.js';
import type { Log } from '../log/log.js';
import { openLog } from '../log/open-log.js';
import { KIB } from '../allocators/primitives/heap.js';
import { Histogram } from '../allocators/primitives/histogram.js';
import { InterndError, isCode, messageOf } from '../wire/errors.js';
import { NamespaceFilter } from '../wire/namespace-filter.js';
import type { NamespaceInfo, Operation, Quota } from '../wire/wire.js';
import { CheckpointFiles } from './checkpoint-files.js';
import { createMemory, type Environment } from './environment.js';
import { exportPages, pin, snapshotOf } from './export.js';
import { runImport } from './import.js';
import { debugLeaks } from './leaks.js';
import { Namespace } from './namespace.js';
import { Offloading } from './offloading.js';
import { Registry, type Target, unknownNamespace } from './registry.js';
import { type BatchRequest, type BatchResult, checkCount, type Stamp } from './requests.js';
import { searchPage, type SearchParameters } from './search.js';
import { maxLoadedBytesOf, tooLarge } from './sizing.js';

const MAX_PEEKED_BYTES = 4 * KIB;

type Described = Stamp & { readonly info: NamespaceInfo };

/** A stream whose start has been pinned, and which does no work until it is read. */
export interface Pages extends Stamp {
  readonly pages: AsyncGenerator<Answer>;
}

function described(namespace: Namespace): Described {
  return { ...namespace.stamp, info: namespace.info };
}

export class Engine {
  readonly memory: SharedMemory;
  readonly workers: WorkerPool;
  readonly inflight: Inflight;
  readonly limits: WorkerLimits;
  readonly elements: Record<Operation, number> = { intern: 0, lookup: 0, resolve: 0 };
  created = 0;
  readonly logSyncs = new Histogram();
  private readonly served: NamespaceFilter;
  private borrowed: Handlers | undefined;
  private log: Log | undefined;
  private opened: { log: Log; registry: Registry } | undefined;
  private readonly offloading: Offloading;
  private hasPeeked = false;
  private state: 'loading' | 'ready' | 'closed' = 'loading';

  /** Starts the workers, which take a while to come up. `load` does the rest. */
  constructor(
    readonly settings: Settings,
    private readonly environment: Environment,
  ) {
    const { workers } = settings;
    const { maxStringBytes, maxBatch, allowEmpty, maxAnswerBytes, maxInflightBytes } = settings;
    const { isLazy } = environment;
    this.limits = { maxStringBytes, maxBatch, allowEmpty, maxAnswerBytes, maxInflightBytes };
    this.served = new NamespaceFilter(settings.namespaces);
    this.inflight = new Inflight(maxInflightBytes);
    this.memory = createMemory(settings, environment);
    this.workers = new WorkerPool({
      entry: environment.workerEntry ?? new URL('../../bin/worker.js', import.meta.url),
      workers,
      workerData: {
        memory: this.memory.handle,
        inflight: this.inflight.state,
        limits: this.limits,
      },
      inflight: this.inflight,
      onDeath: (error) => environment.onWorkerDeath?.(error),
      runInline: isLazy && !hasPlugin(settings) ? (jobs) => this.runHere(jobs) : undefined,
    });
    this.offloading = new Offloading(this.workers, environment.cores ?? availableParallelism());
  }

  get isLoading(): boolean {
    return this.state === 'loading';
  }

  get storageFault(): InterndError | undefined {
    return this.opened?.log.fault;
  }

  /** The namespaces that are in memory. */
  get loaded(): Namespace[] {
    return this.state === 'ready' ? (this.opened?.registry.all ?? []) : [];
  }

  /** Throws unless it can take calls. */
  get serving(): { log: Log; registry: Registry } {
    if (this.workers.fault) throw this.workers.fault;
    if (!this.opened || this.state !== 'ready') throw notServing();
    return this.opened;
  }

  /** `onBusy` is called, perhaps more than once, when the rest needs little of this thread. */
  async load(onBusy: () => void = () => undefined): Promise<void> {
    const { settings, memory, workers } = this;
    const { reporter, disk, idLimit, isLazy } = this.environment;
    const log = await openLog(settings.storage, reporter, settings.leaseMs, disk).catch(
      (error: unknown) => {
        throw (error as Error).name === 'PostgresUrlError'
          ? new ConfigError(messageOf(error))
          : error;
      },
    );
    const thread = memory.httpThread;
    this.log = log;
    const directory =
      settings.storage.kind === 'file' ? settings.storage.directory : settings.cacheDir;
    const context = {
      thread,
      workers,
      inflight: this.inflight,
      budget: memory.budget,
      checkpoints:
        directory === undefined
          ? undefined
          : await CheckpointFiles.open(resolve(directory), await log.names(), onBusy),
      maxLoadedBytes: maxLoadedBytesOf(memory),
      // An arena never frees, so a copy would only take more.
      autoCompact: settings.autoCompact && settings.allocator !== 'arena',
      answers: new AnswerBuilder(thread.home.kernel, PIECE_BYTES),
      limits: this.limits,
      served: this.served,
      idLimit,
      onCommit: (seconds: number) => this.logSyncs.observe(seconds),
      onTrap: (error: unknown) => workers.died(error),
      onSpoilt:
        hasPlugin(settings) && settings.storage.kind !== 'ephemeral'
          ? (error: unknown) => workers.died(error)
          : undefined,
    };
    const registry = new Registry(log, context, reporter);
    this.opened = { log, registry };
    if (!isLazy) await this.fitting(registry.loadAll(settings.workers));
    if (!isLazy) registry.considerCompactions();
    registry.watch();
    if (this.isLoading) this.state = 'ready';
  }

  /** Loads the namespace, if it is not in memory yet. */
  async open(name: string): Promise<void> {
    await this.fitting(this.serving.registry.use({ name }, () => Promise.resolve()));
  }

  /** For a store that was opened lazily, and is now to serve whatever is asked of it. */
  async openAll(): Promise<void> {
    await this.workers.leaveAllToWorkers();
    await this.fitting(this.serving.registry.loadAll(this.settings.workers));
  }

  /** Runs jobs on this thread, with a worker's allocators. It waits if that worker is using them. */
  runHere(jobs: readonly Job[]): Reply[] {
    this.borrowed ??= new Handlers(
      this.memory,
      this.memory.threads[HTTP_THREAD + 1],
      this.limits,
      this.inflight,
    );
    return this.borrowed.runTask(jobs);
  }

  /** Answers at once where it can: see `Namespace.tryInline`. */
  batch(target: Target, request: BatchRequest): BatchResult | Promise<BatchResult> {
    const namespace = this.serving.registry.peek(target);
    if (!namespace && this.mayPeek(request)) return this.peek(target, request);
    const result = this.offloading.suits(request) ? undefined : namespace?.tryInline(request);
    if (result) return this.counted(request, result);
    return this.use(target, async (each) => this.counted(request, await each.batch(request)));
  }

  delete(target: Target, request: DeleteRequest): Promise<Stamp & { count: number }> {
    return this.use(target, async (namespace) => ({
      count: await namespace.delete(request),
      ...namespace.stamp,
    }));
  }

  search(target: Target, parameters: SearchParameters): Promise<Stamp & { answer: Buffer }> {
    return this.use(target, (namespace) => searchPage(namespace, parameters));
  }

  /** The answer is the error if the id stands for no string, which is true of the stamp too. */
  describe(
    target: Target,
    id: number,
    isRaw: boolean,
  ): Promise<Stamp & { answer: Answer | InterndError }> {
    return this.use(target, async (namespace) => {
      const { answer, ...stamp } = await namespace.describe(id, isRaw);
      const { name, strings } = namespace.info;
      const why = id < strings ? 'it is retired' : `"${name}" has given ${strings}`;
      return {
        ...stamp,
        answer: answer ?? new InterndError('UNKNOWN_ID', `No string has id ${id}: ${why}.`),
      };
    });
  }

  async export(target: Target, from: number, hasDeletes: boolean): Promise<Pages> {
    checkCount('from', from, 0);
    const { registry } = this.serving;
    const pinned = await pin(registry, target);
    return { ...pinned, pages: exportPages(registry, pinned, from, hasDeletes) };
  }

  async import(
    target: Target,
    source: AsyncIterable<Uint8Array>,
    encoding: string | undefined,
  ): Promise<Stamp & { imported: number }> {
    return runImport(this.serving.registry, target, source, encoding, this.limits);
  }

  /** The names of all the namespaces. Those that `isWanted` must be ones that this node serves. */
  async backupNames(isWanted: (name: string) => boolean = () => true): Promise<string[]> {
    const names = (await this.serving.log.names()).filter(isWanted).sort();
    for (const name of names) this.served.check(name);
    return names;
  }

  /** The namespace as a file of a data directory. */
  async backUp(target: Target): Promise<Pages> {
    const { registry } = this.serving;
    const pinned = await pin(registry, target);
    return { ...pinned, pages: encodeFile(snapshotOf(registry, pinned)) };
  }

  async namespaces(isWanted: (name: string) => boolean = () => true): Promise<NamespaceInfo[]> {
    await this.fitting(this.serving.registry.catchUpAll(this.settings.workers));
    return this.loaded.map(({ info }) => info).filter(({ name }) => isWanted(name));
  }

  info(target: Target): Promise<Described> {
    return this.change(target, (namespace) => namespace.catchUp());
  }

  async put(name: string, quota: Quota): Promise<Described & { isNew: boolean }> {
    const { log, registry } = this.serving;
    for (const field of ['maxStrings', 'maxBytes'] as const)
      if (quota[field] !== null) checkCount(field, quota[field], 0);
    this.served.check(name);
    const isNew = (await log.put(name, quota, 'upsert', this.settings.maxNamespaces)) === 'created';
    await registry.refresh(name);
    await registry.use({ name }, ({ committer }) => committer.obeyQuota());
    return { ...(await this.info({ name })), isNew };
  }

  compact(target: Target): Promise<Described> {
    return this.change(target, (namespace) => namespace.compact());
  }

  async skip(target: Target, count: number): Promise<Described> {
    checkCount('count', count, 1);
    return this.change(target, (namespace) => namespace.skip(() => count));
  }

  async drop(name: string): Promise<void> {
    const { log, registry } = this.serving;
    this.served.check(name);
    if (!(await log.drop(name))) throw unknownNamespace(name);
    await registry.refresh(name);
    await registry.reclaimed();
  }

  /** Returns what the debug allocators, where they are chosen, find to have leaked. */
  async close(): Promise<Leak[]> {
    const { allocator, scratchAllocator } = this.settings;
    this.state = 'closed';
    try {
      await this.opened?.registry.close(this.workers.fault ?? notServing());
      await this.log?.close();
      if (this.workers.fault || (allocator !== 'debug' && scratchAllocator !== 'debug')) return [];
      await Promise.all(this.opened?.registry.all.map((each) => each.destroy()) ?? []);
    } finally {
      await this.workers.close();
      this.memory.close();
    }
    return debugLeaks(this.memory);
  }

  /** A command that looks up a few strings need not load their namespace. One that comes again does. */
  private mayPeek({ operation, body }: BatchRequest): boolean {
    return (
      this.environment.isLazy === true &&
      !this.hasPeeked &&
      operation === 'lookup' &&
      body.length <= MAX_PEEKED_BYTES
    );
  }

  private async peek(target: Target, request: BatchRequest): Promise<BatchResult> {
    this.hasPeeked = true;
    const namespace = await this.serving.registry.find(target);
    const keys = namespace.isLoaded ? undefined : keysOf(this.memory.httpThread.home, request);
    return (keys && (await namespace.lookUpUnloaded(request, keys))) ?? this.batch(target, request);
  }

  private async use<T>(target: Target, work: (namespace: Namespace) => Promise<T>): Promise<T> {
    return this.serving.registry.use(target, work);
  }

  private change(
    target: Target,
    work: (namespace: Namespace) => Promise<void>,
  ): Promise<Described> {
    return this.use(target, (namespace) => work(namespace).then(() => described(namespace)));
  }

  private counted({ operation }: BatchRequest, result: BatchResult): BatchResult {
    this.elements[operation] += result.count;
    this.created += result.created;
    return result;
  }

  /** Says how much memory the store needs, if loading it runs out. */
  private async fitting(loading: Promise<void>): Promise<void> {
    try {
      await loading;
    } catch (error) {
      throw isCode(error, 'OUT_OF_MEMORY') && this.opened
        ? await tooLarge(this.memory, this.opened.registry.all, this.opened.log)
        : error;
    }
  }
}

function notServing(): InterndError {
  return new InterndError('OVERLOADED', 'The server is starting or stopping. Try again soon.');
}
