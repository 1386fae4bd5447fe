import { DEFAULT_NAMESPACE, NO_QUOTA, type Quota } from '../codec/wire.js';
import type { Chunk } from './chunk.js';
import { LocalJournal, LocalLog } from './local-log.js';
import { newEpoch } from './log.js';

class EphemeralJournal extends LocalJournal {
  constructor(name: string, quota: Quota) {
    super({ name, epoch: newEpoch(), quota, count: 0 });
  }

  get fault(): undefined {
    return undefined;
  }

  async *read(): AsyncIterable<Chunk> {
    // Nothing is kept, so there is nothing to read.
  }

  append(chunks: Iterable<Chunk>): Promise<boolean> {
    for (const { firstId, count } of chunks)
      this.record = { ...this.record, count: firstId + count };
    return Promise.resolve(true);
  }

  payloadBytes(): Promise<number> {
    return Promise.resolve(0);
  }

  setQuota(quota: Quota): Promise<void> {
    this.record = { ...this.record, quota };
    return Promise.resolve();
  }
}

/** Keeps nothing: every start is an empty store, with new epochs. */
export class EphemeralLog extends LocalLog<EphemeralJournal> {
  constructor() {
    super();
    this.journals.set(DEFAULT_NAMESPACE, new EphemeralJournal(DEFAULT_NAMESPACE, NO_QUOTA));
  }

  get fault(): undefined {
    return undefined;
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  protected create(name: string, quota: Quota): Promise<EphemeralJournal> {
    return Promise.resolve(new EphemeralJournal(name, quota));
  }

  protected remove(): Promise<void> {
    return Promise.resolve();
  }

  protected release(): Promise<void> {
    return Promise.resolve();
  }
}
