/* A store that is open in this process, as the library and the commands use it. */
import { type Config, resolveConfig } from '../store/config/config.js';
import { admitPlugins } from '../store/config/admit-plugins.js';
import type {
  Answered,
  ChangesRequest,
  Connection,
  Deletion,
  SearchPage,
  Session,
  WireChanges,
} from '../client/interner/session.js';
import type { Answer } from '../jobs/answer.js';
import { isMoved } from '../jobs/jobs.js';
import type { Reporter } from '../log/log.js';
import { MIB } from '../allocators/primitives/heap.js';
import type { Clock } from '../system/system.js';
import { Engine } from '../store/engine.js';
import type { Overrides } from '../store/environment.js';
import { reportLeaks } from '../store/leaks.js';
import type { Namespace } from '../store/namespace.js';
import type { Target } from '../store/registry.js';
import type { Stamp } from '../store/requests.js';
import { bufferOf } from '../wire/bytes.js';
import { InterndError, isCode, parseJson } from '../wire/errors.js';
import type {
  BackupFile,
  NamespaceInfo,
  NamespaceSettings,
  Operation,
  PutMode,
} from '../wire/wire.js';

const OVERLOAD_WAIT_MS = 2;

/** V8 does not count shared memory towards a collection, but it counts a buffer that is never touched. */
const MIN_PROMPTING_BYTES = 16 * MIB;
const PROMPT_BYTES = 256 * MIB;

function toBuffer(answer: Answer): Buffer {
  return typeof answer === 'string' ? Buffer.from(answer, 'latin1') : bufferOf(answer);
}

/** A large body is moved to a worker, and its caller may still need it. */
function lent(body: Uint8Array): Uint8Array {
  return isMoved(body) ? Buffer.from(body) : body;
}

export class LocalSession implements Session {
  private target: Target;
  private mismatch: InterndError | undefined;

  constructor(
    private readonly connection: LocalConnection,
    name: string,
  ) {
    this.target = { name };
  }

  check(): void {
    if (this.mismatch) throw this.mismatch;
  }

  /** The namespace, for a read in this turn of the event loop. */
  get current(): Namespace {
    const { registry } = this.connection.engine.serving;
    const namespace = registry.peek(this.target);
    if (!namespace) throw this.note(registry.whyNot(this.target));
    if (this.target.epoch === undefined) this.take(namespace.stamp);
    return namespace;
  }

  async batch(
    operation: Operation,
    format: 'lines' | 'frames',
    body: Uint8Array,
  ): Promise<Answered> {
    const request = {
      operation,
      format,
      charset: 'utf-8',
      onQuota: 'error',
      body: lent(body),
    } as const;
    const { answer, deleted } = await this.call((engine, target) => engine.batch(target, request));
    return { body: toBuffer(answer), deleted };
  }

  async delete(deletion: Deletion, isDryRun: boolean): Promise<number> {
    const request =
      'body' in deletion
        ? ({
            format: 'frames',
            charset: undefined,
            by: deletion.by,
            body: lent(deletion.body),
          } as const)
        : 'prefix' in deletion
          ? { prefix: new Uint8Array(deletion.prefix) }
          : deletion;
    return (await this.call((engine, target) => engine.delete(target, request, isDryRun))).count;
  }

  configure(change: Partial<NamespaceSettings>): Promise<NamespaceInfo> {
    return this.connection.put(this.target.name, change, 'update');
  }

  async changes({ cursor, limit, waitMs, signal }: ChangesRequest): Promise<WireChanges> {
    this.connection.checkOpen();
    const request = { cursor, limit, waitMs, signal };
    const { answer } = await this.call((engine, target) => engine.changes(target, request));
    return parseJson(answer.toString());
  }

  closeSignal(): AbortSignal {
    this.connection.checkOpen();
    return this.connection.closeSignal;
  }

  async search(prefix: Uint8Array, limit: number, cursor: string | undefined): Promise<SearchPage> {
    const parameters = { prefix: new Uint8Array(prefix), limit, cursor };
    return parseJson(
      (await this.call((engine, target) => engine.search(target, parameters))).answer.toString(),
    );
  }

  async *export(from: number, hasDeletes: boolean): AsyncGenerator<Buffer> {
    const { pages } = await this.call((engine, target) => engine.export(target, from, hasDeletes));
    for (let step; !(step = await this.connection.run(() => pages.next())).done;)
      yield toBuffer(step.value);
  }

  async import(lines: AsyncIterable<Uint8Array>): Promise<number> {
    return (await this.call((engine, target) => engine.import(target, lines, 'utf-8'))).imported;
  }

  /** Large answers wait for each other's room, where a client would be told to try again. */
  private async call<T extends Stamp>(
    work: (engine: Engine, target: Target) => T | Promise<T>,
  ): Promise<T> {
    for (;;) {
      this.check();
      try {
        return this.take(await this.connection.run((engine) => work(engine, this.target)));
      } catch (error) {
        if (!isCode(error, 'OVERLOADED')) throw this.note(error);
        await this.connection.clock.sleep(OVERLOAD_WAIT_MS);
      }
    }
  }

  private take<T extends Stamp>(result: T): T {
    if (this.target.epoch === undefined) this.target = { ...this.target, epoch: result.epoch };
    if (this.target.epoch !== result.epoch)
      this.note(
        new InterndError(
          'EPOCH_MISMATCH',
          'The namespace was dropped. Discard the ids that you hold for it.',
        ),
      );
    this.check();
    return result;
  }

  private note(error: unknown): unknown {
    if (isCode(error, 'EPOCH_MISMATCH')) this.mismatch ??= error as InterndError;
    return error;
  }
}

export class LocalConnection implements Connection {
  private running = 0;
  private onIdle: (() => void) | undefined;
  private closing: Promise<void> | undefined;
  private readonly closer = new AbortController();
  /** Ends the waits of followers, which `close` would otherwise wait for. */
  readonly closeSignal: AbortSignal = this.closer.signal;

  private constructor(
    private opened: Engine | undefined,
    private readonly reporter: Reporter,
    readonly clock: Clock,
  ) {}

  static async open(config: Config, environment: Overrides): Promise<LocalConnection> {
    const engine = new Engine(await admitPlugins(resolveConfig(config)), {
      isLazy: true,
      ...environment,
    });
    try {
      await engine.load();
    } catch (error) {
      await engine.close();
      throw error;
    }
    return new LocalConnection(engine, environment.reporter, engine.environment.clock);
  }

  get engine(): Engine {
    if (!this.opened) throw storeClosed();
    return this.opened;
  }

  /** For a new call, as against a later step of one that was made before `close`. */
  checkOpen(): void {
    if (this.closing) throw storeClosed();
  }

  /** `close` waits for the work. */
  async run<T>(work: (engine: Engine) => T | Promise<T>): Promise<T> {
    this.running++;
    try {
      return await work(this.engine);
    } finally {
      if (--this.running === 0) this.onIdle?.();
    }
  }

  session(name: string): LocalSession {
    return new LocalSession(this, name);
  }

  namespaces(): Promise<NamespaceInfo[]> {
    return this.run((engine) => engine.namespaces());
  }

  async info(name: string): Promise<NamespaceInfo> {
    return (await this.run((engine) => engine.info({ name }))).info;
  }

  async put(
    name: string,
    change: Partial<NamespaceSettings>,
    mode: PutMode,
  ): Promise<NamespaceInfo> {
    return (await this.run((engine) => engine.put(name, change, mode))).info;
  }

  async compact(name: string): Promise<NamespaceInfo> {
    return (await this.run((engine) => engine.compact({ name }))).info;
  }

  async skip(name: string, count: number): Promise<NamespaceInfo> {
    return (await this.run((engine) => engine.skip({ name }, count))).info;
  }

  drop(name: string): Promise<void> {
    return this.run((engine) => engine.drop(name));
  }

  /** A namespace that is dropped meanwhile is left out. */
  async *backupFiles(): AsyncGenerator<BackupFile> {
    const names = await this.engine.backupNames();
    for (const name of names) {
      const started = await this.engine.backUp({ name }).catch((error: unknown) => {
        if (!isCode(error, 'UNKNOWN_NAMESPACE')) throw error;
      });
      if (!started) continue;
      const pieces = started.pages as AsyncIterable<Buffer>;
      yield { name, pieces, requeue: () => names.push(name) };
    }
  }

  close(): Promise<void> {
    const { clock } = this;
    this.closer.abort();
    return (this.closing ??= this.closeEngine().then((touchedBytes) => {
      if (touchedBytes >= MIN_PROMPTING_BYTES) clock.after(0, () => new ArrayBuffer(PROMPT_BYTES));
    }));
  }

  /** Returns how much memory it had touched. */
  private async closeEngine(): Promise<number> {
    if (this.running > 0) await new Promise<void>((resolve) => (this.onIdle = resolve));
    const { engine } = this;
    this.opened = undefined;
    reportLeaks(await engine.close(), this.reporter);
    return engine.memory.home.pages.unlocked.touchedBytes;
  }
}

function storeClosed(): InterndError {
  return new InterndError('STORE_CLOSED', 'The store has been closed.');
}
