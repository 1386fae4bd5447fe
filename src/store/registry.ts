import { DroppedError, type Log, type NamespaceRecord } from '../log/log.js';
import { Serial } from '../log/serial.js';
import { InterndError, messageOf } from '../wire/errors.js';
import type { NamespaceFilter } from '../wire/namespace-filter.js';
import type { StoreContext } from './context.js';
import { Namespace, type NamespaceContext } from './namespace.js';
import type { Seen } from './requests.js';
import { DoesNotFitError, tooLarge } from './sizing.js';

/** How often a shared log is read for news, and what has failed is tried again. */
const POLL_MS = 200;

/** A namespace that is dropped under a request is looked up again, but not for ever. */
const MAX_INCARNATIONS = 4;

/** The namespace that a request names, and the epoch that it expects, if any. */
export interface Target {
  readonly name: string;
  readonly epoch?: string;
  readonly seen?: Seen;
}

export function unknownNamespace(name: string): InterndError {
  const message = `There is no namespace "${name}". Create it with PUT /v1/namespaces/${name}, or internd namespaces create ${name}.`;
  return new InterndError('UNKNOWN_NAMESPACE', message);
}

export function unlessDropped(error: unknown): undefined {
  if (!(error instanceof DroppedError)) throw error;
}

/**
 * The namespaces that this node has heard of. They change in one way only, by following the log's
 * list. A name that is missing here may still be in the log, so only the log says that one is unknown.
 */
export class Registry {
  /** Whether every namespace is loaded as soon as it is heard of. */
  isEager = false;
  private readonly namespaces = new Map<string, Namespace>();
  private readonly context: NamespaceContext;
  private readonly refreshes = new Serial();
  /** The next read of the list, and the names that it is for; none is all. */
  private next: { names: Set<string> | undefined; done: Promise<void> } | undefined;
  /** The dropped namespaces that are still closing. */
  private readonly closing = new Set<Promise<void>>();
  /** The names whose checkpoints hold erased strings, and have yet to be removed. */
  private readonly staleCheckpoints = new Set<string>();
  private readonly erasures = new Serial();
  /** Undefined once the registry is closed. */
  private cancelPoll: (() => void) | undefined;
  private lastComplaint = '';

  constructor(
    private readonly log: Log,
    context: StoreContext,
    private readonly served: NamespaceFilter,
  ) {
    this.context = {
      ...context,
      refresh: log.isShared ? (namespace) => this.refreshOne(namespace) : undefined,
      reclaim: () => Promise.all(this.loaded.map(({ serving }) => serving.caretaker.reclaim())),
    };
    this.schedulePoll();
  }

  /** By name. */
  get all(): Namespace[] {
    return [...this.namespaces.values()].sort((left, right) => (left.name < right.name ? -1 : 1));
  }

  get loaded(): Namespace[] {
    return this.all.filter(({ isServing }) => isServing);
  }

  /** Loads every namespace that it serves, as many at a time as there are workers, and from now on each new one. */
  async loadAll(): Promise<void> {
    this.isEager = true;
    await this.refresh();
    const waiting = this.all.filter((each) => this.held(each)).values();
    const loadNext = async (): Promise<void> => {
      for (const namespace of waiting) await this.load(namespace).catch(unlessDropped);
    };
    await Promise.all(Array.from({ length: this.context.settings.workers }, loadNext));
  }

  /** The namespace, if it can serve the target as things stand. */
  peek(target: Target): Namespace | undefined {
    const namespace = this.held(target);
    return namespace?.isServing && (!target.seen || namespace.contains(target.seen))
      ? namespace
      : undefined;
  }

  /** Runs `work` on the namespace, loaded or not. If that is dropped meanwhile, it runs on its successor. */
  async find<T>(target: Target, work: (namespace: Namespace) => Promise<T>): Promise<T> {
    const { name } = target;
    for (let tries = 1; ; tries++) {
      if (tries > 1 || !(this.held(target) || this.namespaces.get(name)?.journal.halted)) {
        this.served.check(name);
        await this.refresh(name);
      }
      const namespace = this.held(target);
      if (!namespace) throw this.whyNot(target);
      try {
        return await work(namespace);
      } catch (error) {
        if (!(error instanceof DroppedError) || tries === MAX_INCARNATIONS)
          throw this.context.workers.checked(error);
      }
    }
  }

  /** Like `find`, with the namespace loaded, and holding all that the caller has seen of it. */
  use<T>(target: Target, work: (namespace: Namespace) => T | Promise<T>): Promise<T> {
    const { seen } = target;
    return this.find(target, async (namespace) => {
      if (!namespace.isServing) await this.load(namespace);
      // What the caller has seen may be what another node has just written.
      if (seen && !namespace.contains(seen)) await namespace.catchUp();
      if (seen && !namespace.contains(seen)) throw this.whyNot(target);
      return work(namespace);
    });
  }

  /** Reads one name's entry in the list anew, or all. */
  refresh(name?: string): Promise<void> {
    const { isShared, readFault } = this.log;
    // A local log opens what it lists, and one damaged file must not fail those who ask for another.
    if (!isShared) return this.refreshes.run(() => this.follow(name === undefined ? name : [name]));
    return readFault ? Promise.reject(readFault) : this.readList(name);
  }

  /** Reads a namespace's `head` anew. Throws if it has been dropped, or has halted. */
  async refreshOne(namespace: Namespace): Promise<void> {
    await this.refresh(namespace.name);
    if (this.namespaces.get(namespace.name) !== namespace) throw new DroppedError();
    if (namespace.journal.halted) throw namespace.journal.halted;
  }

  /** Resolves once the namespaces that were dropped so far have left nothing in memory or in a checkpoint. */
  async erased(): Promise<void> {
    await Promise.all(this.closing);
    await this.erasures.run(async () => {
      // A name that turns stale again during its removal stays in the set.
      for (const name of [...this.staleCheckpoints]) {
        this.staleCheckpoints.delete(name);
        await this.context.checkpoints?.remove(name).catch((error: unknown) => {
          this.staleCheckpoints.add(name);
          throw error;
        });
      }
    });
  }

  async close(reason: Error): Promise<void> {
    this.cancelPoll?.();
    this.cancelPoll = undefined;
    await this.refreshes.run(() => Promise.resolve());
    await Promise.all(
      this.loaded.map(({ serving }) =>
        serving.expirer.finish().then(() => serving.caretaker.finish()),
      ),
    );
    await Promise.all(this.all.map((each) => each.close(reason)));
    await this.erased().catch((error: unknown) => this.complain(error));
  }

  /** Why it can't serve the target. */
  whyNot({ name, epoch }: Target): InterndError {
    const namespace = this.namespaces.get(name);
    if (!namespace) return unknownNamespace(name);
    if (namespace.journal.halted) return namespace.journal.halted;
    const isSameEpoch = epoch === undefined || epoch === namespace.epoch;
    if (isSameEpoch && !namespace.isServing)
      return new InterndError('OVERLOADED', `The namespace "${name}" is still loading.`);
    const problem = isSameEpoch
      ? 'has lost ids or deletes that you were told of: it was restored or repaired'
      : `now has the epoch ${namespace.epoch}: it was dropped, or this is another store`;
    const message = `The namespace "${name}" ${problem}. Discard the ids that you hold for it.`;
    return new InterndError('EPOCH_MISMATCH', message);
  }

  /** Says how much memory the store needs, if the namespace does not fit. */
  private async load(namespace: Namespace): Promise<void> {
    try {
      await namespace.load();
    } catch (error) {
      if (!(error instanceof DoesNotFitError)) throw error;
      const wanted = this.isEager ? this.all : [namespace, ...this.loaded];
      throw await tooLarge(this.context.memory, wanted, error);
    }
  }

  private held({ name, epoch }: Target): Namespace | undefined {
    const namespace = this.namespaces.get(name);
    const serves = epoch === undefined || epoch === namespace?.epoch;
    return serves && namespace?.journal.halted === undefined ? namespace : undefined;
  }

  /** All who ask before a read of a shared log's list starts share it. */
  private readList(name?: string): Promise<void> {
    const next: NonNullable<Registry['next']> = (this.next ??= {
      names: new Set(),
      done: this.refreshes.run(() => {
        this.next = undefined;
        return this.follow(next.names && [...next.names]);
      }),
    });
    if (name === undefined) next.names = undefined;
    else next.names?.add(name);
    return next.done;
  }

  private async follow(names: string[] | undefined): Promise<void> {
    const { log, served } = this;
    // A local log opens what it lists, so it is asked only for what is served.
    const asked =
      names ?? (log.isShared ? undefined : (await log.names()).filter((name) => served.has(name)));
    const askedMs = this.context.environment.clock.nowMs();
    const listed = (await log.list(asked)).filter(({ name }) => served.has(name));
    if (!this.cancelPoll) return;
    const records = new Map(listed.map((record) => [record.name, record]));
    for (const name of names ?? [...this.namespaces.keys()]) {
      const namespace = this.namespaces.get(name);
      if (namespace && namespace.epoch !== records.get(name)?.epoch) this.remove(namespace);
    }
    for (const record of listed) this.adopt(record, askedMs);
  }

  private adopt(record: NamespaceRecord, askedMs: number): void {
    const { name, compactions } = record;
    const current = this.namespaces.get(name);
    if (current) {
      // A namespace that serves erases its checkpoint with its table, as upkeep.
      if (!current.isServing && compactions > current.head.compactions)
        this.staleCheckpoints.add(name);
      [current.head, current.headMs] = [record, askedMs];
      return;
    }
    const journal = this.log.journal(record);
    if (journal) this.namespaces.set(name, new Namespace(this.context, journal, record, askedMs));
  }

  private remove(namespace: Namespace): void {
    this.namespaces.delete(namespace.name);
    const closing = namespace.close(new DroppedError()).then(() => {
      this.closing.delete(closing);
      this.staleCheckpoints.add(namespace.name);
    });
    this.closing.add(closing);
  }

  private schedulePoll(): void {
    this.cancelPoll = this.context.environment.clock.after(POLL_MS, () => {
      void this.poll().finally(() => this.cancelPoll && this.schedulePoll());
    });
  }

  private async poll(): Promise<void> {
    const { log } = this;
    const complain = (error: unknown): void => this.complain(error);
    const hadFault = log.fault !== undefined;
    if (this.staleCheckpoints.size > 0) await this.erased().catch(complain);
    await (log.isShared ? this.readList() : hadFault ? log.probe?.() : undefined)?.catch(complain);
    if (!log.isShared && !hadFault) return;
    for (const namespace of this.namespaces.values()) {
      // Upkeep that waited for the log may be due now.
      if (hadFault && namespace.isServing) namespace.serving.caretaker.wake();
      // Not awaited: one namespace's backlog must not hold up news of another's drop.
      if (this.held(namespace) && (this.isEager || namespace.isServing))
        namespace.load().catch(complain);
    }
  }

  /** The log reports its own faults. Anything else is said once, not on every poll. */
  private complain(cause: unknown): void {
    const error = this.context.workers.checked(cause);
    const complaint = `The tables could not be kept up: ${messageOf(error)}`;
    const isExpected =
      error instanceof DroppedError || (error instanceof InterndError && error.statusCode === 503);
    if (isExpected || complaint === this.lastComplaint) return;
    this.lastComplaint = complaint;
    this.context.environment.reporter.error(complaint);
  }
}
