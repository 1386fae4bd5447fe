import { DroppedError, type Log, type NamespaceRecord, type Reporter } from '../log/log.js';
import { Serial } from '../log/serial.js';
import { InterndError, messageOf } from '../wire/errors.js';
import type { NamespaceFilter } from '../wire/namespace-filter.js';
import { newTable } from './compaction.js';
import { Namespace, type NamespaceContext } from './namespace.js';
import type { Seen } from './requests.js';

/** How often a shared log is read for news, and a failing one is tried again. */
const POLL_MS = 200;

/** A namespace that is dropped under a request is looked up again, but not for ever. */
const MAX_INCARNATIONS = 4;

/** The namespace that a request names, and the epoch that it expects, if any. */
export interface Target {
  readonly name: string;
  readonly epoch?: string;
  readonly seen?: Seen;
}

type RegistryContext = Omit<
  NamespaceContext,
  'isShared' | 'catchUp' | 'upkeep' | 'reporter' | 'complain' | 'onFull'
> & {
  readonly idLimit: number | undefined;
  readonly served: NamespaceFilter;
};

type Records = Map<string, NamespaceRecord>;

export function unknownNamespace(name: string): InterndError {
  const message = `There is no namespace "${name}". Create it with PUT /v1/namespaces/${name}, or internd namespaces create ${name}.`;
  return new InterndError('UNKNOWN_NAMESPACE', message);
}

/** The namespaces in memory. They change in one way only: by following the log's list. */
export class Registry {
  private readonly namespaces = new Map<string, Namespace>();
  private readonly context: NamespaceContext;
  private readonly refreshes = new Serial();
  /** The next read of the list, and the names that it is for; none is all. */
  private next: { names: Set<string> | undefined; records: Promise<Records> } | undefined;
  private readonly retiring = new Set<Promise<void>>();
  private timer: NodeJS.Timeout | undefined;
  private isPolling = false;
  /** The namespaces that have been asked for. Undefined once all that it serves are loaded. */
  private wanted: Set<string> | undefined = new Set();
  private lastComplaint = '';

  constructor(
    private readonly log: Log,
    private readonly options: RegistryContext,
    private readonly reporter: Reporter,
  ) {
    this.context = {
      ...options,
      isShared: log.isShared,
      catchUp: (each) => this.catchUp(each),
      upkeep: new Serial(),
      reporter,
      complain: (error) => this.complain(error),
      onFull: () => this.considerCompactions(),
    };
  }

  get all(): Namespace[] {
    return [...this.namespaces.values()].sort((left, right) => (left.name < right.name ? -1 : 1));
  }

  /** Loads every namespace that it serves, `concurrency` at a time, and from now on each new one. */
  async loadAll(concurrency: number): Promise<void> {
    this.wanted = undefined;
    const records = (await this.refresh()).values();
    const loadNext = async (): Promise<void> => {
      for (const record of records)
        await this.held(record)
          ?.use((each) => each.committer.reach(record))
          .catch(unlessDropped);
    };
    await Promise.all(Array.from({ length: concurrency }, loadNext));
  }

  /** Starts to follow the log. */
  watch(): void {
    this.timer = setInterval(() => void this.poll(), POLL_MS).unref();
  }

  considerCompactions(): void {
    for (const { compactor } of this.namespaces.values()) compactor.consider();
  }

  /** The namespace, if it can serve the target as things stand. */
  peek(target: Target): Namespace | undefined {
    const namespace = this.held(target);
    return namespace?.isLoaded && (!target.seen || namespace.bearsOut(target.seen))
      ? namespace
      : undefined;
  }

  /** The namespace, which may not be loaded yet. */
  async find(target: Target): Promise<Namespace> {
    const { name } = target;
    if (!this.held(target) && !this.namespaces.get(name)?.journal.halted) {
      this.options.served.check(name);
      await (this.wanted && !this.log.isShared ? this.refresh(name) : this.sync(name));
    }
    const namespace = this.held(target);
    if (!namespace) throw this.whyNot(target);
    return namespace;
  }

  async use<T>(target: Target, work: (namespace: Namespace) => Promise<T>): Promise<T> {
    const { name, seen } = target;
    const checked = async (namespace: Namespace): Promise<T> => {
      // What the caller has seen may be what another node has just written.
      if (seen && !namespace.bearsOut(seen)) await namespace.catchUp();
      if (seen && !namespace.bearsOut(seen)) throw this.whyNot(target);
      return work(namespace);
    };
    for (let tries = 1; ; tries++) {
      const namespace = this.held(target) ?? (await this.find(target));
      try {
        return await namespace.use(checked);
      } catch (error) {
        if (!(error instanceof DroppedError) || tries === MAX_INCARNATIONS) throw error;
        await this.refresh(name);
      }
    }
  }

  /** Brings every namespace up to the log. */
  async catchUpAll(concurrency: number): Promise<void> {
    if (this.log.readFault) throw this.log.readFault;
    if (this.log.isShared || this.wanted) await this.loadAll(concurrency);
  }

  /** Reads one name's entry in the list anew, or all. All who ask before a read starts share it. */
  refresh(name?: string): Promise<Records> {
    const next = (this.next ??= {
      names: new Set(),
      records: this.refreshes.run(() => {
        const names = this.next?.names;
        this.next = undefined;
        return this.follow(names && [...names]);
      }),
    });
    if (name === undefined) next.names = undefined;
    else for (const names of [next.names, this.wanted]) names?.add(name);
    return next.records;
  }

  /** Resolves once the memory of the namespaces dropped so far has been given back. */
  async reclaimed(): Promise<void> {
    await Promise.all(this.retiring);
  }

  async close(reason: Error): Promise<void> {
    clearInterval(this.timer);
    await this.refreshes.run(() => Promise.resolve());
    if (!this.options.workers.fault)
      await Promise.all(this.all.map(async (each) => each.isLoaded && each.checkpointer.finish()));
    await Promise.all(this.all.map((each) => each.close(reason)));
    await this.reclaimed();
  }

  private held({ name, epoch }: Target): Namespace | undefined {
    const namespace = this.namespaces.get(name);
    const serves = epoch === undefined || epoch === namespace?.epoch;
    return serves && namespace?.journal.halted === undefined ? namespace : undefined;
  }

  /** Takes in what other nodes have done to the list of namespaces. */
  private async sync(name?: string): Promise<Records | undefined> {
    if (!this.log.isShared) return undefined;
    if (this.log.readFault) throw this.log.readFault;
    return this.refresh(name);
  }

  private async follow(names: string[] | undefined): Promise<Records> {
    const isHeld = (name: string): boolean =>
      this.options.served.has(name) && this.wanted?.has(name) !== false;
    // A local log opens what it lists.
    const asked =
      names ?? (this.log.isShared ? undefined : (await this.log.names()).filter(isHeld));
    const listed = (await this.log.list(asked)).filter(({ name }) => isHeld(name));
    const records = new Map(listed.map((record) => [record.name, record]));
    for (const name of names ?? this.namespaces.keys()) {
      const namespace = this.namespaces.get(name);
      if (!namespace || records.has(name)) continue;
      this.namespaces.delete(name);
      this.retire(namespace);
    }
    const adoptions = await Promise.allSettled(listed.map((each) => this.adopt(each)));
    for (const adoption of adoptions) if (adoption.status === 'rejected') throw adoption.reason;
    return records;
  }

  private async adopt(record: NamespaceRecord): Promise<void> {
    const current = this.namespaces.get(record.name);
    if (current?.epoch === record.epoch) {
      current.committer.latestQuota = record.settings;
      return;
    }
    const journal = this.log.journal(record);
    if (!journal) return;
    const table = await newTable(this.options, this.options.idLimit);
    this.namespaces.set(record.name, new Namespace(this.context, table, journal, record));
    if (current) this.retire(current);
  }

  private retire(namespace: Namespace): void {
    const retiring = namespace
      .close(new DroppedError())
      .then(() => namespace.checkpointer.remove())
      .then(() => namespace.destroy())
      .catch((error: unknown) => this.complain(error))
      .finally(() => this.retiring.delete(retiring));
    this.retiring.add(retiring);
  }

  private async catchUp(namespace: Namespace): Promise<void> {
    const record = (await this.sync(namespace.name))?.get(namespace.name);
    if (record?.epoch !== namespace.epoch) throw new DroppedError();
    if (namespace.journal.halted) throw namespace.journal.halted;
    await namespace.committer.reach(record);
  }

  private async poll(): Promise<void> {
    for (const each of this.namespaces.values()) if (each.isLoaded) each.checkpointer.consider();
    if (this.isPolling || !(this.log.isShared || this.log.fault)) return;
    this.isPolling = true;
    const complain = (error: unknown): void => this.complain(error);
    try {
      if (!this.log.isShared) return await this.log.probe?.();
      // Not awaited: one namespace's backlog must not hold up news of another's drop.
      for (const record of (await this.refresh()).values()) {
        this.held(record)
          ?.use((each) => each.follow(record))
          .catch(complain);
      }
    } catch (error) {
      complain(error);
    } finally {
      this.isPolling = false;
    }
  }

  /** The log reports its own faults. Anything else is said once, not on every poll. */
  private complain(error: unknown): void {
    const complaint = `The tables could not be kept up: ${messageOf(error)}`;
    const isExpected =
      error instanceof DroppedError || (error instanceof InterndError && error.statusCode === 503);
    if (isExpected || complaint === this.lastComplaint) return;
    this.lastComplaint = complaint;
    this.reporter.error(complaint);
  }

  /** Why it can't serve the target. */
  whyNot({ name, epoch }: Target): InterndError {
    const namespace = this.namespaces.get(name);
    if (!namespace) return unknownNamespace(name);
    if (!namespace.isLoaded && (epoch ?? namespace.epoch) === namespace.epoch)
      return new InterndError('OVERLOADED', `The namespace "${name}" is still loading.`);
    const isSameEpoch = epoch === undefined || epoch === namespace.epoch;
    const problem = isSameEpoch
      ? 'has lost ids or deletes that you were told of: it was restored or repaired'
      : `now has the epoch ${namespace.epoch}: it was dropped, or this is another store`;
    return (
      namespace.journal.halted ??
      new InterndError(
        'EPOCH_MISMATCH',
        `The namespace "${name}" ${problem}. Discard the ids that you hold for it.`,
      )
    );
  }
}

function unlessDropped(error: unknown): void {
  if (!(error instanceof DroppedError)) throw error;
}
