/*
 * The client's time in one history of its namespace, and all that it knows from it.
 *
 * A call belongs to the session in which it was made, and gets that session's results or none. A session ends
 * when an answer shows another epoch, or the server has lost what it told this one, as after a
 * restore. The next begins only once a call has thrown for that.
 */
import type { IncomingMessage } from 'node:http';
import { clearInterval, setInterval } from 'node:timers';
import { explainRefusedDelete } from './earlier-release.js';
import { fetchChanges } from './http-changes.js';
import { HttpSettings } from './http-settings.js';
import { AnswerCache, type Moment, now } from './interner/answer-cache.js';
import { toWire } from './interner/framing.js';
import type {
  Answered,
  ChangesRequest,
  Deletion,
  SearchPage,
  Session,
  SessionCache,
  WireChanges,
} from './interner/session.js';
import type { StringId, Value } from './interner/types.js';
import { wholeRecords } from '../wire/text/blocks.js';
import { bufferOf, LF } from '../wire/bytes.js';
import { InterndError, invalidResponse, isCode, parseJson } from '../wire/errors.js';
import { covers, formatPositions, type TimelinePosition } from '../wire/timeline.js';
import {
  DEFAULT_NAMESPACE,
  DELETED_HEADER,
  EPOCH_HEADER,
  MEDIA_TYPES,
  type NamespaceInfo,
  type NamespaceSettings,
  NDJSON,
  type Operation,
  TIMELINE_HEADER,
  type WireEntry,
} from '../wire/wire.js';
import { type Call, type Reply, type Stamp, stampOf, type Transport } from './transport.js';

/** A cache that no answer has vouched for since the last of these asks the server itself. */
const CHECK_EVERY_MS = 2_500;

const MAX_LINE_BYTES = 256 * 1024 * 1024;

/** The id after the block's last entry, if it ends with one. */
function nextIdAfter(block: Buffer): number | undefined {
  const last = block.subarray(block.lastIndexOf(LF, -2) + 1);
  const { id, count = 1 } = parseJson<Partial<WireEntry>>(last.toString());
  return id === undefined ? id : id + count;
}

/** The server says nothing until it has gone through a whole prefix or range. */
function callOf(deletion: Deletion): Pick<Call, 'type' | 'body' | 'query' | 'waits'> {
  if ('body' in deletion)
    return { type: MEDIA_TYPES.frames, body: deletion.body, query: { by: deletion.by } };
  const fields = 'prefix' in deletion ? { prefix: toWire(deletion.prefix) } : deletion;
  return { type: MEDIA_TYPES.json, body: JSON.stringify(fields), waits: true };
}

export class HttpSession implements Session, SessionCache {
  readonly cache: SessionCache | undefined;
  private epoch: string | undefined;
  /** The most ids that an answer has said are retired. */
  deleted = 0;
  readonly answers: AnswerCache;
  /** The latest positions that an answer had. The first stands for all the ids that it was given. */
  private positions: readonly TimelinePosition[] = [];
  private mismatch: InterndError | undefined;
  private timer: NodeJS.Timeout | undefined;
  private isVouchedFor = false;

  constructor(
    private readonly transport: Transport,
    private readonly namespace: string | undefined,
    cacheSize: number,
  ) {
    this.cache = cacheSize > 0 ? this : undefined;
    this.answers = new AnswerCache(cacheSize);
  }

  check(): void {
    if (this.mismatch) throw this.mismatch;
  }

  batch(operation: Operation, format: 'lines' | 'frames', body: Uint8Array): Promise<Reply> {
    return this.post(
      operation,
      body,
      format === 'lines' ? { type: `${MEDIA_TYPES.lines}; charset=utf-8` } : {},
    );
  }

  async delete(deletion: Deletion, isDryRun: boolean): Promise<number> {
    const call = callOf(deletion);
    const query = { ...call.query, dryRun: isDryRun ? 'true' : undefined };
    try {
      const reply = await this.fetch({ ...call, method: 'POST', path: 'v1/delete', query });
      return parseJson<{ deleted: number }>(reply.body.toString()).deleted;
    } catch (error) {
      // It may have been done all the same.
      if (!isDryRun) this.forget();
      if ('body' in deletion && !isDryRun) throw error;
      throw await explainRefusedDelete(error, this.transport, this.namespace);
    }
  }

  async configure(change: Partial<NamespaceSettings>): Promise<NamespaceInfo> {
    const sent = now();
    const settings = new HttpSettings(this.transport, this.namespace ?? DEFAULT_NAMESPACE);
    const info = await settings.put(change, 'update');
    this.answers.setExpiry(info.expireAfterSeconds, sent);
    return info;
  }

  changes(request: ChangesRequest): Promise<WireChanges> {
    return fetchChanges((call) => this.fetch(call), request);
  }

  closeSignal(): AbortSignal {
    return this.transport.closeSignal;
  }

  async search(prefix: Uint8Array, limit: number, cursor: string | undefined): Promise<SearchPage> {
    const query = { prefixBase64: bufferOf(prefix).toString('base64'), limit, cursor };
    return parseJson(
      (await this.fetch({ method: 'GET', path: 'v1/strings', query })).body.toString(),
    );
  }

  /** After a lost connection it goes on, in the same history. */
  async *export(firstId: number, hasDeletes: boolean): AsyncGenerator<Buffer> {
    let from = firstId;
    for (let failures = 0; ; failures++) {
      try {
        // A string that was deleted meanwhile may come again further on, so the deletes are sent anew.
        const query = { from, deletes: hasDeletes ? 'true' : undefined };
        const response = await this.open({ method: 'GET', path: 'v1/export', query });
        const blocks = wholeRecords(this.transport.stream(response), {
          completeBytes: (bytes) => bytes.lastIndexOf(LF) + 1,
          minBytes: 1,
          maxRecordBytes: MAX_LINE_BYTES,
          tooLong: () => invalidResponse('A line of the export has no end.'),
        });
        for await (const block of blocks) {
          from = nextIdAfter(block) ?? from;
          failures = 0;
          yield block;
        }
        return;
      } catch (error) {
        await this.transport.backOff(this.note(error), failures);
      }
    }
  }

  /** One try, since the lines can be read only once. */
  async import(body: AsyncIterable<Uint8Array>): Promise<number> {
    const call = {
      method: 'POST',
      path: 'v1/import',
      type: `${NDJSON}; charset=utf-8`,
      body,
    } as const;
    const reply = await this.exchange(
      call,
      (stamped) => this.transport.fetchOnce(stamped),
      (each) => each,
    );
    return parseJson<{ imported: number }>(reply.body.toString()).imported;
  }

  private fetch(call: Call): Promise<Reply> {
    return this.exchange(
      call,
      (stamped) => this.transport.fetch(stamped),
      (reply) => reply,
    );
  }

  /** One try, whose body is still to be read. */
  private open(call: Call): Promise<IncomingMessage> {
    let response: IncomingMessage | undefined;
    const send = async (stamped: Call): Promise<IncomingMessage> =>
      (response = await this.transport.open(stamped));
    return this.exchange(call, send, stampOf).catch((error: unknown) => {
      response?.destroy();
      throw error;
    });
  }

  private post(operation: string, body: Uint8Array, more?: Partial<Call>): Promise<Reply> {
    return this.fetch({
      method: 'POST',
      path: `v1/${operation}`,
      type: MEDIA_TYPES.frames,
      body,
      ...more,
    });
  }

  /** The server refuses the call unless it has all that the session has seen, and `more`. */
  private async exchange<T>(
    call: Call,
    send: (call: Call) => Promise<T>,
    stampIn: (result: T) => Stamp,
    more: readonly TimelinePosition[] = [],
  ): Promise<T> {
    let vouched = this.positions;
    const headers = (): Record<string, string> => {
      vouched = this.positions;
      if (this.epoch === undefined) return {};
      const timeline = formatPositions([...vouched.slice(0, 1), ...more]);
      return {
        [EPOCH_HEADER]: this.epoch,
        [TIMELINE_HEADER]: timeline,
        [DELETED_HEADER]: String(this.deleted),
      };
    };
    try {
      this.check();
      const sent = now();
      const result = await send({
        ...call,
        query: { namespace: this.namespace, ...call.query },
        headers,
      });
      const stamp = stampIn(result);
      this.take(stamp);
      this.answers.setExpiry(stamp.expireAfterSeconds, sent);
      // Answers that crossed may be of two histories, and then only the server can tell.
      if (!this.advance(stamp.positions, vouched)) {
        const empty = {
          method: 'POST',
          path: 'v1/lookup',
          type: MEDIA_TYPES.frames,
          body: '',
        } as const;
        await this.exchange(
          empty,
          (each) => this.transport.fetch(each),
          (reply) => reply,
          stamp.positions.slice(0, 1),
        );
      }
      return result;
    } catch (error) {
      throw this.note(error);
    }
  }

  /** Returns whether the positions, from a server that had `vouched`, are of the session's history. */
  private advance(
    positions: readonly TimelinePosition[],
    vouched: readonly TimelinePosition[],
  ): boolean {
    const [held, shown] = [this.positions.at(0), positions.at(0)];
    if (!shown || covers(this.positions, shown)) return true;
    if (held && !covers(vouched, held) && !covers(positions, held)) return false;
    this.positions = positions;
    return true;
  }

  /** Takes in what an answer is stamped with. Throws if it is of another epoch. */
  private take(reply: Stamp): void {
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
  }

  /** A namespace that is gone keeps its epoch here, so that a successor is still a mismatch. */
  private note(error: unknown): unknown {
    if (isCode(error, 'EPOCH_MISMATCH')) this.mismatch ??= error as InterndError;
    if (this.mismatch || isCode(error, 'UNKNOWN_NAMESPACE')) this.forget();
    return error;
  }

  remember(
    reply: Answered,
    operation: Operation,
    sent: Moment,
    ids: readonly (StringId | null)[],
    values: readonly (Value | null)[],
  ): void {
    if (reply.deleted < this.deleted || this.mismatch) return;
    this.answers.add(operation, sent, ids, values);
    this.timer ??= HttpSession.watch(new WeakRef(this));
  }

  forget(): void {
    this.answers.clear();
    clearInterval(this.timer);
    this.timer = undefined;
  }

  /** The timer holds neither the process nor the client. */
  private static watch(reference: WeakRef<HttpSession>): NodeJS.Timeout {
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
