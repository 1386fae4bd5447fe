/*
 * One incarnation of a namespace. It owns the table, the loop that writes the log, and the upkeep.
 *
 *      unloaded ───load()───▶ loading ──────────▶ serving
 *         │ ▲                   │  │                 │
 *         │ └─────a failure─────┘  │                 │
 *         └────────────────────────┴────close()──────┴────▶ closed
 *
 *   unloaded  It is in the log's list, and has no table. It can be listed, backed up and dropped.
 *   loading   Its checkpoint and its log are being read. A failure frees all that was read.
 *   serving   It answers requests. Upkeep runs only in this state, one piece at a time.
 *   closed    It was dropped, or the store is closing. Whatever still asks for it gets the reason.
 */
import assert from 'node:assert';
import { extentOf, type Journal, type NamespaceRecord, sameSettings } from '../log/log.js';
import { isCode } from '../wire/errors.js';
import { infoOf, type NamespaceInfo } from '../wire/wire.js';
import { Caretaker } from './caretaker.js';
import { loadCheckpoint } from './checkpoint.js';
import { Committer } from './committer.js';
import { Contents } from './contents.js';
import type { StoreContext } from './context.js';
import { Deleter } from './deleter.js';
import { Expirer } from './expiry/expirer.js';
import { Followers } from './feed/followers.js';
import type { Seen, Stamp } from './requests.js';
import { DoesNotFitError } from './sizing.js';
import { TableView } from './table-view.js';

export interface NamespaceContext extends StoreContext {
  /** For a log that other nodes write too: reads the namespace's `head` anew, or throws. */
  readonly refresh: ((namespace: Namespace) => Promise<void>) | undefined;
  /** For a write that has found no room: seals every table, and runs the compactions that are due. */
  readonly reclaim: () => Promise<unknown>;
}

/** The parts of a namespace that has a table. */
export interface Serving {
  readonly name: 'serving';
  readonly contents: Contents;
  readonly committer: Committer;
  readonly deleter: Deleter;
  readonly caretaker: Caretaker;
  readonly expirer: Expirer;
  readonly followers: Followers;
}

type State =
  | { readonly name: 'unloaded' }
  | { readonly name: 'loading'; readonly done: Promise<void> }
  | Serving
  | { readonly name: 'closed'; readonly reason: Error; readonly done: Promise<void> };

export class Namespace {
  readonly name: string;
  readonly epoch: string;
  /** Whether the last large intern had new strings, which is a guess at the next. */
  isGrowing = true;
  /** How many strings each limit has refused on this node. */
  readonly refused = { quota: 0, rate: 0 };
  private state: State = { name: 'unloaded' };

  /** `head` is the latest that this node has heard of the log, and was asked for at `headMs`. The contents may be behind it. */
  constructor(
    readonly context: NamespaceContext,
    readonly journal: Journal,
    public head: NamespaceRecord,
    public headMs: number,
  ) {
    ({ name: this.name, epoch: this.epoch } = head);
  }

  get isServing(): boolean {
    return this.state.name === 'serving';
  }

  get isShared(): boolean {
    return this.context.refresh !== undefined;
  }

  /** How long ago this node last made sure of what other nodes have written. */
  get lagMs(): number {
    return this.isShared ? this.context.environment.clock.nowMs() - this.headMs : 0;
  }

  /** Throws the reason if the namespace has been closed since it was loaded. */
  get serving(): Serving {
    const { state } = this;
    if (state.name === 'closed') throw state.reason;
    assert(state.name === 'serving', 'A namespace was used before it was loaded.');
    return state;
  }

  get contents(): Contents {
    return this.serving.contents;
  }

  get info(): NamespaceInfo {
    const { table, deleted, bytes, settings } = this.contents;
    return infoOf(
      { name: this.name, epoch: this.epoch, strings: table.durable, deleted, bytes },
      settings,
    );
  }

  /** Take it before the read that it is to stamp. */
  get stamp(): Stamp {
    const { deleted, settings } = this.contents;
    const { expireAfterSeconds } = settings;
    return { epoch: this.epoch, deleted, timelines: this.journal.timelines, expireAfterSeconds };
  }

  /** Whether this node holds all that a caller has been told of. */
  contains({ positions, deleted }: Seen): boolean {
    return (
      deleted <= this.contents.deleted &&
      positions.every((each) => this.journal.timelines.has(each))
    );
  }

  /** Resolves once it serves. */
  async load(): Promise<void> {
    if (this.state.name === 'unloaded') this.state = { name: 'loading', done: this.replay() };
    if (this.state.name === 'loading') await this.state.done;
    // The head may have moved during the load.
    await this.reachHead();
  }

  /** Resolves once the table holds all that `head` counts, and no write runs under older settings. */
  async reachHead(): Promise<void> {
    const { committer, contents, caretaker } = this.serving;
    if (this.head.compactions > contents.compactions) caretaker.wake();
    if (!sameSettings(contents.settings, this.head.settings))
      await committer.exclusive(() => (contents.settings = this.head.settings));
    await committer.reach(extentOf(this.head));
  }

  /** For a caller that has changed the settings: resolves once they are in force. */
  async obeySettings(): Promise<void> {
    await this.reachHead();
    await this.serving.expirer.obeySetting();
  }

  /** Brings the namespace up to what its log holds now. */
  async catchUp(): Promise<void> {
    await this.context.refresh?.(this);
    await this.reachHead();
  }

  /** Resolves once nothing uses the table or the journal, and the table has been freed. */
  close(reason: Error): Promise<void> {
    const { state } = this;
    if (state.name === 'closed') return state.done;
    const stop = async (): Promise<void> => {
      if (state.name === 'loading') await state.done.catch(() => undefined);
      if (state.name !== 'serving') return;
      const closing = [state.committer.close(reason), state.caretaker.close()];
      state.expirer.close();
      state.followers.wake();
      await Promise.all(closing);
      await free(state.contents);
    };
    return (this.state = { name: 'closed', reason, done: stop() }).done;
  }

  private async replay(): Promise<void> {
    const { context, journal, head } = this;
    const { checkpoints } = context;
    const checkOpen = (): void => {
      if (this.state.name === 'closed') throw this.state.reason;
    };
    let contents: Contents | undefined;
    try {
      contents = await (checkpoints && loadCheckpoint(context, checkpoints, head, journal));
      contents ??= new Contents(context, head, await TableView.create(context));
      for await (const entry of journal.read()) {
        checkOpen();
        await contents.apply(entry);
      }
      checkOpen();
      // The settings may have changed during the load, and the first write may come at once.
      contents.settings = this.head.settings;
      this.state = this.startServing(contents);
    } catch (error) {
      const isTooLarge = isCode(error, 'OUT_OF_MEMORY');
      const cause = isTooLarge
        ? new DoesNotFitError(this.name, contents)
        : context.workers.checked(error);
      if (contents) await free(contents);
      journal.rewind();
      if (this.state.name === 'loading') this.state = { name: 'unloaded' };
      throw cause;
    }
  }

  private startServing(contents: Contents): Serving {
    const { context, journal } = this;
    const wake = (): void => {
      caretaker.wake();
      expirer.wake();
      followers.wake();
    };
    const committer = new Committer(context, contents, journal, wake);
    const deleter = new Deleter(context, committer);
    const caretaker = new Caretaker(context, this, committer);
    const expirer = new Expirer(context, this, committer, deleter);
    const followers = new Followers(context.environment.clock, committer);
    wake();
    return { name: 'serving', contents, committer, deleter, caretaker, expirer, followers };
  }
}

function free({ view }: Contents): Promise<void> {
  view.release();
  return view.freed;
}
