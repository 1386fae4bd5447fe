/*
 * The client's time in one epoch of its namespace, and all that it knows from it.
 *
 * A call belongs to the session in which it was made, and gets that session's results or none. A session ends
 * when an answer shows another epoch; the next begins only once a call has thrown for that.
 */
import { clearInterval, setInterval } from 'node:timers';
import { InterndError, isCode } from '../wire/errors.js';
import { MEDIA_TYPES } from '../wire/wire.js';
import { Cache, detached, MAX_CACHED_LENGTH } from './cache.js';
import type { Call, Reply, Stamp, Transport } from './transport.js';
import type { StringId, Value } from './types.js';

/** A cache that no answer has vouched for since the last of these asks the server itself. */
const CHECK_EVERY_MS = 2_500;

export class Session {
  epoch: string | undefined;
  /** The most ids that an answer has said are retired. */
  deleted = 0;
  readonly ids: Cache<string, StringId>;
  readonly strings: Cache<StringId, string>;
  private mismatch: InterndError | undefined;
  private timer: NodeJS.Timeout | undefined;
  private isVouchedFor = false;

  constructor(
    private readonly transport: Transport,
    private readonly namespace: string | undefined,
    private readonly cacheSize: number,
  ) {
    this.ids = new Cache(cacheSize, detached);
    this.strings = new Cache(cacheSize, (id) => id);
  }

  check(): void {
    if (this.mismatch) throw this.mismatch;
  }

  async fetch(call: Call): Promise<Reply> {
    this.check();
    try {
      const query = { namespace: this.namespace, ...call.query };
      return this.take(await this.transport.fetch({ ...call, query, epoch: this.epoch }));
    } catch (error) {
      throw this.note(error);
    }
  }

  post(operation: string, body: Uint8Array, more?: Partial<Call>): Promise<Reply> {
    return this.fetch({
      method: 'POST',
      path: `v1/${operation}`,
      type: MEDIA_TYPES.frames,
      body,
      ...more,
    });
  }

  /** Takes in what an answer is stamped with. Throws if it is not of this session. */
  take<T extends Stamp>(reply: T): T {
    if ((this.epoch ??= reply.epoch) !== reply.epoch) {
      const message =
        'The namespace has a new epoch: it was dropped, or this is another store. Discard the ids that you hold for it.';
      this.note(new InterndError('EPOCH_MISMATCH', message));
    }
    this.check();
    if (reply.deleted > this.deleted) {
      this.forget();
      this.deleted = reply.deleted;
    }
    this.isVouchedFor = true;
    return reply;
  }

  /** A namespace that is gone keeps its epoch here, so that a successor is still a mismatch. */
  note(error: unknown): unknown {
    if (isCode(error, 'EPOCH_MISMATCH')) this.mismatch ??= error as InterndError;
    if (this.mismatch || isCode(error, 'UNKNOWN_NAMESPACE')) this.forget();
    return error;
  }

  /** Only text is cached: a caller can change its bytes afterwards. A miss may not last. */
  remember(
    reply: Stamp,
    ids: readonly (StringId | null)[],
    values: readonly (Value | null)[],
  ): void {
    if (this.cacheSize === 0 || reply.deleted < this.deleted || this.mismatch) return;
    ids.forEach((id, index) => {
      const value = values[index];
      if (id === null || typeof value !== 'string' || value.length > MAX_CACHED_LENGTH) return;
      this.strings.set(id, this.ids.set(value, id));
    });
    this.timer ??= Session.watch(new WeakRef(this));
  }

  forget(): void {
    this.ids.clear();
    this.strings.clear();
    clearInterval(this.timer);
    this.timer = undefined;
  }

  /** The timer holds neither the process nor the client. */
  private static watch(reference: WeakRef<Session>): NodeJS.Timeout {
    const timer = setInterval(() => {
      const session = reference.deref();
      if (!session) return clearInterval(timer);
      if (session.isVouchedFor) session.isVouchedFor = false;
      else
        session
          .post('lookup', new Uint8Array(), { backgroundMs: 2 * CHECK_EVERY_MS })
          .catch(() => undefined);
    }, CHECK_EVERY_MS);
    return timer.unref();
  }
}
