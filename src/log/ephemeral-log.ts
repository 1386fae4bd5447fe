import assert from 'node:assert';
import type { System } from '../system/system.js';
import type { NamespaceSettings } from '../wire/wire.js';
import type { Chunk, Chunks, LogEntry } from './chunk.js';
import { LocalJournal, LocalLog } from './local-log.js';
import { newEpoch } from './log.js';
import { newTimeline } from './timelines.js';

class EphemeralJournal extends LocalJournal {
  private readonly timeline: string;

  constructor(name: string, settings: NamespaceSettings, system: System) {
    super({ name, epoch: newEpoch(system), settings, count: 0, deletions: 0, compactions: 0 });
    this.timeline = newTimeline(system);
  }

  get fault(): undefined {
    return undefined;
  }

  async *read(): AsyncIterable<LogEntry> {
    // Nothing is kept, so there is nothing to read.
  }

  entries(): AsyncIterable<LogEntry> {
    return this.read();
  }

  rewind(): void {
    // Nothing is kept, so the position is always at the start.
  }

  append(chunks: Chunks): Promise<boolean> {
    for (const chunk of chunks) this.count(chunk);
    return Promise.resolve(true);
  }

  retire(entry: LogEntry): Promise<boolean> {
    if ('payload' in entry) this.count(entry);
    else this.record = { ...this.record, deletions: this.record.deletions + 1 };
    return Promise.resolve(true);
  }

  bookmark(): string {
    return '';
  }

  has(): Promise<boolean> {
    return Promise.resolve(false);
  }

  seek(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  compact(): Promise<number> {
    return Promise.resolve(0);
  }

  payloadBytes(): Promise<number> {
    return Promise.resolve(0);
  }

  configure(settings: NamespaceSettings): Promise<void> {
    this.record = { ...this.record, settings };
    return Promise.resolve();
  }

  private count({ firstId, count }: Chunk): void {
    assert(firstId === this.record.count, 'A chunk does not follow the last.');
    this.record = { ...this.record, count: firstId + count };
    this.timelines.extend(this.timeline, firstId + count);
  }
}

/** Keeps nothing: every start is an empty store, with new epochs. */
export class EphemeralLog extends LocalLog<EphemeralJournal> {
  constructor(private readonly system: System) {
    super();
  }

  get fault(): undefined {
    return undefined;
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  protected openAll(): Promise<void> {
    return Promise.resolve();
  }

  protected create(name: string, settings: NamespaceSettings): Promise<EphemeralJournal> {
    return Promise.resolve(new EphemeralJournal(name, settings, this.system));
  }

  protected erase(): Promise<undefined> {
    return Promise.resolve(undefined);
  }
}
