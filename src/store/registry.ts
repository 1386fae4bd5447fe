import { DroppedError, type Log, type NamespaceRecord, type Reporter } from '../log/log.js';
import { Serial } from '../log/serial.js';
import { InterndError, messageOf } from '../wire/errors.js';
import type { NamespaceFilter } from '../wire/namespace-filter.js';
import { newTable } from './compaction.js';
import { Namespace, type NamespaceContext, type Seen } from './namespace.js';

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
  'isShared' | 'catchUp' | 'compactions' | 'complain' | 'onFull'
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
      compactions: new Serial(),
      complain: (error) => this.complain(error),
      onFull: () => this.considerCompactions(),
    };
  }

  get all(): Namespace[] {
    return [...this.namespaces.values()].sort((left, right) => (left.name < right.name ? -1 : 1));
  }

  /** Replays the log, `concurrency` namespaces at a time, and then keeps following it. */
  async load(concurrency: number): Promise<void> {
    const records = (await this.refresh()).values();
    const replayNext = async (): Promise<void> => {
      for (const record of records) {
        await this.namespaces.get(record.name)?.committer.reach(record).catch(unlessDropped);
      }
    };
    await Promise.all(Array.from({ length: concurrency }, replayNext));
    this.timer = setInterval(() => void this.poll(), POLL_MS).unref();
  }

  considerCompactions(): void {
    for (const { compactor } of this.namespaces.values()) compactor.consider();
  }

  /** The namespace, if it can serve the target as things stand. */
  peek({ name, epoch, seen }: Target): Namespace | undefined {
    const namespace = this.namespaces.get(name);
    const serves =
      (epoch === undefined || epoch === namespace?.epoch) && (!seen || namespace?.bearsOut(seen));
    return serves && namespace?.journal.halted === undefined ? namespace : undefined;
  }

  async use<T>(target: Target, work: (namespace: Namespace) => Promise<T>): Promise<T> {
    const { name } = target;
    for (let tries = 1; ; tries++) {
      if (!this.peek(target) && !this.namespaces.get(name)?.journal.halted) {
        this.options.served.check(name);
        const record = (await this.sync(name))?.get(name);
        // What the caller has seen may be what another node has just written.
        if (record && target.seen)
          await this.peek(record)?.committer.reach(record).catch(unlessDropped);
      }
      const namespace = this.peek(target);
      if (!namespace) throw this.whyNot(target);
      try {
        return await namespace.use(work);
      } catch (error) {
        if (!(error instanceof DroppedError) || tries === MAX_INCARNATIONS) throw error;
        await this.refresh(name);
      }
    }
  }

  /** Brings every namespace up to the log. */
  async catchUpAll(): Promise<void> {
    const records = [...((await this.sync())?.values() ?? [])];
    await Promise.all(
      records.map(async (each) => this.peek(each)?.committer.reach(each).catch(unlessDropped)),
    );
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
    else next.names?.add(name);
    return next.records;
  }

  /** Resolves once the memory of the namespaces dropped so far has been given back. */
  async reclaimed(): Promise<void> {
    await Promise.all(this.retiring);
  }

  async close(reason: Error): Promise<void> {
    clearInterval(this.timer);
    await this.refreshes.run(() => Promise.resolve());
    await Promise.all(this.all.map((each) => each.close(reason)));
    await this.reclaimed();
  }

  /** Takes in what other nodes have done to the list of namespaces. */
  private async sync(name?: string): Promise<Records | undefined> {
    if (!this.log.isShared) return undefined;
    if (this.log.readFault) throw this.log.readFault;
    return this.refresh(name);
  }

  private async follow(names: string[] | undefined): Promise<Records> {
    const listed = (await this.log.list(names)).filter(({ name }) => this.options.served.has(name));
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
      current.committer.latestQuota = record.quota;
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
    if (this.isPolling || !(this.log.isShared || this.log.fault)) return;
    this.isPolling = true;
    const complain = (error: unknown): void => this.complain(error);
    try {
      // Not awaited: one namespace's backlog must not hold up news of another's drop.
      for (const record of (await this.refresh()).values()) {
        if (this.log.isShared)
          this.peek(record)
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

  private whyNot({ name, epoch }: Target): InterndError {
    const namespace = this.namespaces.get(name);
    if (!namespace) return unknownNamespace(name);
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
