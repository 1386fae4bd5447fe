/*
 * Patterns of allocation, with no HTTP. Blocks are kept in trays in memory that all threads share;
 * a thread owns a tray until it passes it on with an atomic write.
 *
 *   0 the spare tray | a cache line for each thread: how many trays it has passed on | trays
 *   tray: for each slot,  0 block, or 0 | 1 size in bytes
 */
import { CACHE_LINE_WORDS } from '../../src/allocators/primitives/heap.js';
import { Random } from '../random.js';
import type { Subject, SubjectSpec } from './subjects.js';

const SPARE = 0;
const BLOCK = 0;
const SIZE_BYTES = 1;
const SLOT_WORDS = 2;

const TRAY_SLOTS = 128;
const TRAYS_PER_THREAD = 16;
const DRAWS = 1 << 14;

/** What a full step does: an allocation and a free for each slot of a tray. */
export const STEP_OPERATIONS = 2 * TRAY_SLOTS;

export function sharedWords(threads: number): number {
  return trayStart(threads, threads * TRAYS_PER_THREAD);
}

function trayStart(threads: number, tray: number): number {
  return (threads + 1) * CACHE_LINE_WORDS + tray * TRAY_SLOTS * SLOT_WORDS;
}

/** Sizes are mostly small, with a long tail: 16 bytes up to 256, and one in sixteen up to 4 KiB. */
function drawSize(random: Random): number {
  return Math.round(16 * (random.below(16) === 0 ? 256 : 16) ** random.fraction());
}

/** One thread's part in a workload. */
export class Player {
  operations = 0;
  /** Below zero on a thread that frees more than it allocates. */
  liveBytes = 0;
  isOutOfMemory = false;
  private readonly sizes: Int32Array;
  private readonly picks: Int32Array;
  private draw = 0;
  private held: number;

  constructor(
    private readonly subject: Subject,
    private readonly shared: Int32Array,
    private readonly thread: number,
    private readonly threads: number,
    seed: number,
  ) {
    const random = new Random(seed + thread);
    this.sizes = Int32Array.from({ length: DRAWS }, () => drawSize(random));
    this.picks = Int32Array.from({ length: DRAWS - 1 }, () =>
      random.below(TRAYS_PER_THREAD * TRAY_SLOTS),
    );
    this.held = thread + 1;
  }

  churn(): void {
    const first = this.trayOf(this.thread, 0);
    for (let count = 0; count < TRAY_SLOTS; count++) {
      this.replace(first + this.picks[this.draw % this.picks.length] * SLOT_WORDS);
    }
  }

  /** Replaces a tray's blocks, and swaps it for the one that any thread put down last. */
  server(): void {
    const tray = trayStart(this.threads, this.held);
    for (let slot = 0; slot < TRAY_SLOTS; slot++) this.replace(tray + slot * SLOT_WORDS);
    this.held = Atomics.exchange(this.shared, SPARE, this.held);
  }

  /** Threads pair up around a ring of trays. A last one with no partner sits out. */
  pipeline(): void {
    const producer = this.thread & ~1;
    if (producer + 1 === this.threads) return;
    const filled = Atomics.load(this.shared, (producer + 1) * CACHE_LINE_WORDS);
    const emptied = Atomics.load(this.shared, (producer + 2) * CACHE_LINE_WORDS);
    if (this.thread === producer) {
      if (filled - emptied === TRAYS_PER_THREAD) return;
      this.fillTray(this.trayOf(producer, filled));
    } else {
      if (filled === emptied) return;
      this.emptyTray(this.trayOf(producer, emptied));
    }
    Atomics.add(this.shared, (this.thread + 1) * CACHE_LINE_WORDS, 1);
  }

  requests(): void {
    const tray = this.trayOf(this.thread, 0);
    if (this.subject.reset && this.liveBytes > 0) {
      this.subject.reset();
      this.operations += TRAY_SLOTS;
      this.liveBytes = 0;
    } else {
      this.emptyTray(tray);
    }
    this.fillTray(tray);
  }

  /** Frees what is left in this thread's trays, once all threads have stopped. */
  clear(): void {
    for (let tray = 0; tray < TRAYS_PER_THREAD; tray++) {
      this.emptyTray(this.trayOf(this.thread, tray));
    }
  }

  private trayOf(thread: number, turn: number): number {
    return trayStart(this.threads, thread * TRAYS_PER_THREAD + (turn % TRAYS_PER_THREAD));
  }

  private fillTray(tray: number): void {
    for (let slot = 0; slot < TRAY_SLOTS; slot++) this.fill(tray + slot * SLOT_WORDS);
  }

  private emptyTray(tray: number): void {
    for (let slot = 0; slot < TRAY_SLOTS; slot++) this.empty(tray + slot * SLOT_WORDS);
  }

  private replace(slot: number): void {
    this.empty(slot);
    this.fill(slot);
  }

  private fill(slot: number): void {
    this.draw = (this.draw + 1) & 0xfffffff;
    const sizeBytes = this.sizes[this.draw & (DRAWS - 1)];
    const block = this.subject.alloc(sizeBytes);
    this.shared[slot + BLOCK] = block;
    this.shared[slot + SIZE_BYTES] = sizeBytes;
    if (block === 0) this.isOutOfMemory = true;
    else this.liveBytes += sizeBytes;
    this.operations++;
  }

  private empty(slot: number): void {
    const { shared } = this;
    if (shared[slot + BLOCK] === 0) return;
    this.subject.free(shared[slot + BLOCK], shared[slot + SIZE_BYTES]);
    shared[slot + BLOCK] = 0;
    this.liveBytes -= shared[slot + SIZE_BYTES];
    this.operations++;
  }
}

/** The host's buffers can't be freed by another thread, and scratch lives for one request. */
export const WORKLOADS = {
  churn: { description: 'each thread replaces its own blocks, of mixed sizes', takes: ['host'] },
  server: { description: 'blocks pass between threads, and any thread frees them', takes: [] },
  pipeline: { description: 'one thread only allocates, and another only frees', takes: [] },
  requests: {
    description: 'each thread allocates for a request, and then frees it all',
    takes: ['host', 'scratch'],
  },
} satisfies Record<string, { description: string; takes: SubjectSpec['kind'][] }>;

export type WorkloadName = keyof typeof WORKLOADS;

export function canRun(workload: WorkloadName, { kind }: SubjectSpec): boolean {
  const takes: SubjectSpec['kind'][] = WORKLOADS[workload].takes;
  return kind === 'table' || kind === 'module' || takes.includes(kind);
}
