import assert from 'node:assert';
import { generationOf, type Usage } from '../../log/chunk.js';
import { IdSet, type SavedIdSet } from '../id-set.js';
import { decodeTick, forMarkedIds, type Tick } from './usage.js';

/** About what a log takes for an entry, beside its bytes. */
const ENTRY_OVERHEAD_BYTES = 48;

const NEVER_TICKED: Tick = {
  generation: 0,
  expireAfterSeconds: null,
  elapsedMs: 0,
  wallMs: 0,
  previousFirstId: 0,
  firstId: 0,
};

interface Generation<Ids> {
  readonly marked: Ids;
  /** What the generation's entries take in the log. */
  logBytes: number;
}

export interface SavedMarks {
  readonly tick: Tick;
  readonly generations: readonly Generation<SavedIdSet>[];
}

function generationFrom(saved?: Generation<SavedIdSet>): Generation<IdSet> {
  return { marked: new IdSet(saved?.marked), logBytes: saved?.logBytes ?? 0 };
}

/** Which ids were interned in this generation and the one before, as the log's usage entries say. */
export class Marks {
  tick: Tick;
  /** By this node's clock, when the generation began at the latest, leaving out the time in which no store ran. */
  startMs: number;
  private current: Generation<IdSet>;
  private previous: Generation<IdSet>;

  /** `tickMs` is when this node took in the last tick, by its own clock. */
  constructor(
    public tickMs: number,
    saved?: SavedMarks,
  ) {
    this.tick = saved?.tick ?? NEVER_TICKED;
    this.startMs = tickMs - this.tick.elapsedMs;
    this.current = generationFrom(saved?.generations[0]);
    this.previous = generationFrom(saved?.generations[1]);
  }

  get isOn(): boolean {
    return this.tick.expireAfterSeconds !== null;
  }

  /** Those of the ids that an intern must mark before it answers, or undefined if there are none. */
  unmarkedAmong(ids: ArrayLike<number>): number[] | undefined {
    const { firstId } = this.tick;
    const { marked } = this.current;
    let unmarked: number[] | undefined;
    for (let at = 0; at < ids.length; at++) {
      const id = ids[at];
      if (id < firstId && !marked.has(id)) (unmarked ??= []).push(id);
    }
    return unmarked;
  }

  /** Whether the id has gone unused in both generations, and so is deleted as this one ends. */
  isUnused(id: number): boolean {
    return (
      id < this.tick.previousFirstId &&
      !this.current.marked.has(id) &&
      !this.previous.marked.has(id)
    );
  }

  /** Takes in the log's next usage entry. Returns how many of the log's bytes that has made obsolete. */
  apply(entry: Usage, nowMs: number): number {
    if (entry.usage.length === 0) return 0;
    const passed = generationOf(entry) - this.tick.generation;
    const tick = decodeTick(entry);
    assert(passed >= 0, 'A usage entry is from a generation that has ended.');
    let obsoleteBytes = 0;
    for (let step = 0; step < Math.min(passed, 2); step++) {
      obsoleteBytes += this.previous.logBytes;
      [this.previous, this.current] = [this.current, generationFrom()];
    }
    this.current.logBytes += ENTRY_OVERHEAD_BYTES + entry.usage.length;
    // A compaction on another node may have emptied the tick that began this generation.
    this.tick = tick ?? { ...this.tick, generation: generationOf(entry) };
    // A tick is late by the time that it took to log and to read, which must not add up over a generation.
    this.startMs = Math.min(passed > 0 ? nowMs : this.startMs, nowMs - (tick?.elapsedMs ?? 0));
    if (tick) this.tickMs = nowMs;
    else forMarkedIds(entry, (id) => this.current.marked.add(id));
    return obsoleteBytes;
  }

  /** A skip follows a restore, which may have lost marks. So every id counts as given in this generation. */
  startAfresh(): void {
    this.tick = { ...this.tick, previousFirstId: 0, firstId: 0 };
  }

  save(): SavedMarks {
    const generations = [this.current, this.previous].map(({ marked, logBytes }) => ({
      marked: marked.save(),
      logBytes,
    }));
    return { tick: this.tick, generations };
  }
}
