/* The store: its tables, its workers and its log, from open to close. HTTP and the library both call it. */

import type { Leak } from '../allocators/debug.js';
import { hasPlugin } from '../allocators/options.js';
import type { Histogram } from '../allocators/primitives/histogram.js';
import { type Answer, AnswerBuilder, PIECE_BYTES } from '../jobs/answer.js';
import { Handlers } from '../jobs/handlers/handlers.js';
import { Inflight } from '../jobs/inflight.js';
import type { DeleteRequest, Job, Reply, WorkerLimits } from '../jobs/jobs.js';
import { WorkerPool } from '../jobs/worker-pool.js';
import { encodeFile } from '../log/file/encoder.js';
import type { Log } from '../log/log.js';
import { Serial } from '../log/serial.js';
import { HTTP_THREAD } from '../table/heaps/plan.js';
import type { SharedMemory } from '../table/heaps/shared-memory.js';
import { InterndError, messageOf } from '../wire/errors.js';
import { packageFile } from '../wire/installed.js';
import { NamespaceFilter } from '../wire/namespace-filter.js';
import type { NamespaceInfo, NamespaceSettings, Operation, PutMode } from '../wire/wire.js';
import { runBatch, tryLockFree } from './batches.js';
import { whileImageLoads } from './checkpoint.js';
import { type CheckpointFiles, openCheckpoints } from './checkpoint-files.js';
import { ConfigError, type Settings } from './config/config.js';
import { cpuCount } from './config/machine.js';
import { createMemory, type Environment, environmentWith, type Overrides } from './environment.js';
import { exportPages, pin } from './export.js';
import { changesPage, feedErrorOf, type FeedParameters } from './feed/feed.js';
import { runImport } from './import.js';
import { debugLeaks } from './leaks.js';
import type { Namespace } from './namespace.js';
import { Registry, type Target, unknownNamespace, unlessDropped } from './registry.js';
import {
  type BatchRequest,
  type BatchResult,
  checkCount,
  checkSelection,
  checkSettings,
  type Selection,
  type Stamp,
} from './requests.js';
import { describeId, searchPage, type SearchParameters } from './search.js';
import { checkFits } from './sizing.js';
import { infoNow, listNamespaces, snapshotOf, withLatest } from './snapshot.js';
import { SyncPlanner } from './sync-planner.js';

type Described = Stamp & { readonly info: NamespaceInfo };

/** A stream whose start has been pinned, and which does no work until it is read. */
export interface Pages extends Stamp {
  readonly pages: AsyncGenerator<Answer>;
}

export class Engine {
  readonly environment: Environment;
  readonly memory: SharedMemory;
  readonly workers: WorkerPool;
  readonly inflight: Inflight;
  readonly limits: WorkerLimits;
  readonly elements: Record<Operation, number> = { intern: 0, lookup: 0, resolve: 0 };
  created = 0;
  private readonly syncs: SyncPlanner;
  private readonly served: NamespaceFilter;
  private borrowed: Handlers | undefined;
  /** What has been opened so far, and so must be closed. */
  private readonly parts: { log?: Log; checkpoints?: CheckpointFiles; registry?: Registry } = {};
  private state: 'loading' | 'ready' | 'closed' = 'loading';

  /** Starts the workers, which take a while to come up. `load` does the rest. */
  constructor(
    readonly settings: Settings,
    overrides: Overrides,
  ) {
    const environment = (this.environment = environmentWith(overrides));
    const { maxStringBytes, maxBatch, allowEmpty, maxAnswerBytes, maxInflightBytes } = settings;
    this.limits = { maxStringBytes, maxBatch, allowEmpty, maxAnswerBytes, maxInflightBytes };
    this.syncs = new SyncPlanner(environment.routing.blockingSync);
    this.served = new NamespaceFilter(settings.namespaces);
    this.inflight = new Inflight(maxInflightBytes);
    this.memory = createMemory(settings, environment);
    this.workers = new WorkerPool({
      system: environment,
      routing: environment.routing,
      entry: environment.workerEntry ?? packageFile('dist/bin/worker.js'),
      workers: settings.workers,
      cores: environment.cores ?? cpuCount(),
      workerData: {
        memory: this.memory.handle,
        inflight: this.inflight.state,
        limits: this.limits,
      },
      inflight: this.inflight,
      role: environment.isLazy ? 'library' : 'server',
      runHere: hasPlugin(settings) ? undefined : (jobs) => this.runHere(jobs),
      onHalt: (error) => environment.onWorkerDeath?.(error),
    });
  }

  get isLoading(): boolean {
    return this.state === 'loading';
  }

  get logSyncs(): Histogram {
    return this.syncs.durations;
  }

  get storageFault(): InterndError | undefined {
    return this.parts.log?.fault;
  }

  /** The namespaces that are in memory. */
  get loaded(): Namespace[] {
    return this.state === 'ready' ? (this.parts.registry?.loaded ?? []) : [];
  }

  /** Throws unless it can take calls. */
  get serving(): { log: Log; registry: Registry } {
    if (this.workers.fault) throw this.workers.fault;
    if (this.state !== 'ready') throw notServing();
    return this.parts as Required<Engine['parts']>;
  }

  /** `onBusy` is called, perhaps more than once, when the rest needs little of this thread. */
  async load(onBusy: () => void = () => undefined): Promise<void> {
    const { settings, environment, memory, workers, inflight, syncs, parts } = this;
    const options = { ...settings, isReadOnly: environment.isReadOnly === true };
    const log = (parts.log = await environment
      .openLog(options, environment)
      .catch((error: unknown) => {
        throw (error as Error).name === 'PostgresUrlError'
          ? new ConfigError(messageOf(error))
          : error;
      }));
    parts.checkpoints = await openCheckpoints(log, settings.cacheDir, environment, onBusy);
    const context = {
      ...{ settings, environment, memory, workers, inflight, syncs },
      answers: new AnswerBuilder(memory.httpThread.home.kernel, PIECE_BYTES),
      checkpoints: parts.checkpoints,
      upkeepTurns: new Serial(),
      checkFits: checkFits(memory, () => parts.registry?.loaded ?? []),
    };
    parts.registry = new Registry(log, context, this.served);
    // The list is read before the sweep, so that what another node erases after it is seen as a change.
    if (log.isShared && parts.checkpoints) await parts.registry.refresh();
    await parts.checkpoints?.sweep(log, this.served);
    const { registry } = parts;
    if (!environment.isLazy)
      await whileImageLoads(context, log, this.served, () => registry.loadAll());
    if (this.isLoading) this.state = 'ready';
  }

  /** Loads the namespace, if it is not in memory yet. */
  open(name: string): Promise<void> {
    return this.use({ name }, () => undefined);
  }

  /** For a store that was opened lazily, and is now to serve whatever is asked of it. */
  async openAll(): Promise<void> {
    await this.workers.becomeServer();
    await this.serving.registry.loadAll();
  }

  /** Runs jobs on this thread, with a worker's allocators. It waits if that worker is using them. */
  runHere(jobs: readonly Job[]): Reply[] {
    const { memory, limits, inflight, environment } = this;
    this.borrowed ??= new Handlers(
      memory,
      memory.threads[HTTP_THREAD + 1],
      limits,
      inflight,
      environment.disk,
    );
    return this.borrowed.runTask(jobs);
  }

  /** Answers at once where it can. */
  batch(target: Target, request: BatchRequest): BatchResult | Promise<BatchResult> {
    const namespace = this.serving.registry.peek(target);
    const result = namespace && tryLockFree(namespace, request);
    if (result) return this.counted(request, result);
    return this.use(target, async (each) => this.counted(request, await runBatch(each, request)));
  }

  /** A dry run counts the strings that it would delete. */
  async delete(
    target: Target,
    request: DeleteRequest | Selection,
    isDryRun = false,
  ): Promise<Stamp & { count: number }> {
    if (!('body' in request)) checkSelection(request);
    return this.use(target, async (namespace) => {
      if (isDryRun || !('body' in request)) await namespace.catchUp();
      const count = await namespace.serving.deleter.delete(request, isDryRun);
      const { stamp, serving, journal } = namespace;
      serving.caretaker.wakeNow();
      // A delete that finds nothing may be a second try, and must be as final as the first.
      if (!isDryRun) await journal.announceDeletions();
      return { count, ...stamp };
    });
  }

  changes(target: Target, parameters: FeedParameters): Promise<Stamp & { answer: Buffer }> {
    return this.use(target, (namespace) => changesPage(namespace, parameters)).catch(
      (error: unknown) => {
        throw feedErrorOf(error, target.name, parameters);
      },
    );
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
    return this.use(target, (namespace) => describeId(namespace, id, isRaw));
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
    const { log, registry } = this.serving;
    return withLatest(this.serving.registry, target, async (namespace, stamp) => {
      const snapshot = await snapshotOf(log, registry, namespace);
      return { ...stamp, pages: encodeFile(snapshot, this.environment) };
    });
  }

  async namespaces(isWanted: (name: string) => boolean = () => true): Promise<NamespaceInfo[]> {
    return listNamespaces(this.serving, isWanted);
  }

  async info(target: Target): Promise<Described> {
    return withLatest(this.serving.registry, target, async (namespace, stamp) => ({
      ...stamp,
      info: await infoNow(this.serving.log, namespace),
    }));
  }

  async put(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: PutMode = 'upsert',
  ): Promise<Described & { isNew: boolean }> {
    const isNew = await this.configure(name, change, mode);
    return { ...(await this.info({ name })), isNew };
  }

  /**
   * Sets the fields that the change has, in one atomic step, and returns whether that created the
   * namespace. Under `create`, one that exists is left alone.
   */
  async configure(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: PutMode,
  ): Promise<boolean> {
    const { log, registry } = this.serving;
    checkSettings(change);
    this.served.check(name);
    const outcome = await log.put(name, change, mode, this.settings.maxNamespaces);
    if (outcome === 'missing') throw unknownNamespace(name);
    await registry.refresh(name);
    await registry.peek({ name })?.obeySettings().catch(unlessDropped);
    return outcome === 'created';
  }

  compact(target: Target): Promise<Described> {
    return this.change(target, ({ serving }) => serving.caretaker.compact());
  }

  async skip(target: Target, count: number): Promise<Described> {
    checkCount('count', count, 1);
    return this.change(target, ({ serving }) => serving.deleter.skip(() => count));
  }

  /** The checkpoint goes first, so that no kill leaves it behind, and again in case one was being written. */
  async drop(name: string): Promise<void> {
    const { log, registry } = this.serving;
    this.served.check(name);
    await this.parts.checkpoints?.remove(name);
    if (!(await log.drop(name))) throw unknownNamespace(name);
    await registry.refresh(name);
    await registry.erased();
  }

  /** Returns what the debug allocators, where they are chosen, find to have leaked. */
  async close(): Promise<Leak[]> {
    const { registry, checkpoints, log } = this.parts;
    this.state = 'closed';
    try {
      await registry?.close(this.workers.fault ?? notServing());
      if (log?.isShared) await checkpoints?.directory.close();
      await log?.close();
    } finally {
      await this.workers.close();
      this.memory.close();
    }
    return this.workers.fault ? [] : debugLeaks(this.memory);
  }

  private async use<T>(target: Target, work: (namespace: Namespace) => T | Promise<T>): Promise<T> {
    return this.serving.registry.use(target, work);
  }

  private change(
    target: Target,
    work: (namespace: Namespace) => Promise<void>,
  ): Promise<Described> {
    return this.use(target, async (namespace) => {
      await work(namespace);
      return { ...namespace.stamp, info: namespace.info };
    });
  }

  private counted({ operation }: BatchRequest, result: BatchResult): BatchResult {
    this.elements[operation] += result.count;
    this.created += result.created;
    if (result.created === 0) this.syncs.hasReader = true;
    return result;
  }
}

function notServing(): InterndError {
  return new InterndError('OVERLOADED', 'The server is starting or stopping. Try again soon.');
}
