/*
 * What a namespace does next in the background. A compaction and a checkpoint each cost in proportion
 * to the whole table, so each waits until the changes amount to a share of that. The total work is
 * then in proportion to the changes.
 */
import { KIB, MIB } from '../allocators/primitives/heap.js';

/**
 *   follow-erasure  Another node has compacted the shared log, so this one erases its own copies.
 *   compact-log     Rewrites the log without the deleted strings.
 *   compact-table   Copies the table without them.
 *   checkpoint      Writes an image of the table, so that a start replays less.
 *   seal            Compresses a few of the table's full pages. It comes last, since under steady
 *                   writes it is always due.
 */
export type UpkeepKind = 'follow-erasure' | 'compact-log' | 'compact-table' | 'checkpoint' | 'seal';

export const UPKEEP = {
  /** After a change, the facts are looked at within this time, so that a busy namespace pays little. */
  lookMs: 200,
  minGarbageBytes: 64 * KIB,
  /** The garbage, as a share of what stays, that is worth a copy: as a rule, and when memory is short. */
  garbageShare: { usual: 1 / 2, pressed: 1 / 16, log: 1 / 4 },
  /** Memory is short when less than this share of it is free. */
  pressedShare: 1 / 8,
  /** A delete is often one of many. With memory to spare, the others are given this long to come. */
  settleMs: 1_000,
  /** A compaction's copy is brought this close while writes go on. They pause for the rest. */
  maxPausedIds: 10_000,
  /** The tail of the log that is worth a checkpoint: in a pause, while writes go on, and at a close. */
  tail: {
    quiet: { minBytes: 2 * MIB, share: 1 / 8 },
    busy: { minBytes: 64 * MIB, share: 1 / 2 },
    closing: { minBytes: 2 * MIB, share: 1 / 32 },
  },
  quietAfterMs: 2_000,
  /** A job seals this many pages, in a few milliseconds, and then waiting requests go first. */
  sealedPagesPerJob: 4,
  /** The wait after a failure, which doubles with each further one. */
  retryMs: { first: 5_000, most: 3_600_000 },
};

export type UpkeepThresholds = typeof UPKEEP;

export interface UpkeepFacts {
  /** For a caller that waits: the one kind that is wanted, now or not at all. */
  readonly only: 'checkpoint' | 'compact-table' | undefined;
  readonly mayCompact: boolean;
  readonly mayCheckpoint: boolean;
  readonly mayWriteLog: boolean;
  /** Whether the shared log has had a compaction that this node has not followed. */
  readonly isErasureBehind: boolean;
  /** Whether the table may hold strings that this node has erased from the log. */
  readonly isTableBehindLog: boolean;
  readonly needsSealing: boolean;
  /** In the table: the strings that are there, and what a copy would free. */
  readonly liveBytes: number;
  readonly garbageBytes: number;
  /** In the log: what a rewrite would keep and drop, and what a start would replay. */
  readonly keptBytes: number;
  readonly unerasedBytes: number;
  readonly tailBytes: number;
  /** In the heaps: the room that is left for tables, and all of it. */
  readonly freeBytes: number;
  readonly limitBytes: number;
  readonly changedMs: number;
  readonly firstDeletionMs: number | undefined;
  /** The kinds that failed the last time, with the times at which they may be tried again. */
  readonly retries: Partial<Record<UpkeepKind, { readonly atMs: number }>>;
}

export interface Upkeep {
  readonly kind: UpkeepKind;
  readonly dueMs: number;
}

const NOW = -Infinity;
const NEVER = Infinity;

function compactionsDue(
  facts: UpkeepFacts,
  thresholds: UpkeepThresholds,
): { log: number; table: number } {
  const { garbageBytes, freeBytes } = facts;
  const { minGarbageBytes, garbageShare, pressedShare, settleMs } = thresholds;
  const isUrgent = facts.only !== undefined || garbageBytes > freeBytes * pressedShare;
  const dueMs = isUrgent ? NOW : (facts.firstDeletionMs ?? NOW) + settleMs;
  const dueIf = (droppedBytes: number, worthBytes: number): number =>
    facts.mayCompact && droppedBytes >= Math.max(minGarbageBytes, worthBytes) ? dueMs : NEVER;
  const share = garbageShare[freeBytes < facts.limitBytes * pressedShare ? 'pressed' : 'usual'];
  return {
    log: facts.mayWriteLog ? dueIf(facts.unerasedBytes, facts.keptBytes * garbageShare.log) : NEVER,
    table:
      facts.mayCompact && facts.isTableBehindLog
        ? NOW
        : dueIf(garbageBytes, facts.liveBytes * share),
  };
}

function checkpointDue(facts: UpkeepFacts, { tail, quietAfterMs }: UpkeepThresholds): number {
  const isWorth = ({ minBytes, share }: typeof tail.quiet): boolean =>
    facts.tailBytes >= Math.max(minBytes, facts.liveBytes * share);
  if (!facts.mayCheckpoint || !facts.mayWriteLog) return NEVER;
  // An image has the deleted strings that its table does, and must not bring erased ones back.
  if (facts.isErasureBehind || facts.isTableBehindLog) return NEVER;
  if (isWorth(facts.only ? tail.closing : tail.busy)) return NOW;
  return isWorth(tail.quiet) ? facts.changedMs + quietAfterMs : NEVER;
}

/** The first upkeep that is due by now, or else the one that will be due soonest, if any will. */
export function nextUpkeep(
  facts: UpkeepFacts,
  thresholds: UpkeepThresholds,
  nowMs: number,
): Upkeep | undefined {
  const compactions = compactionsDue(facts, thresholds);
  const dueTimes: [UpkeepKind, number][] = [
    ['follow-erasure', facts.isErasureBehind ? NOW : NEVER],
    ['compact-log', compactions.log],
    ['compact-table', compactions.table],
    ['checkpoint', checkpointDue(facts, thresholds)],
    ['seal', facts.needsSealing ? NOW : NEVER],
  ];
  let next: Upkeep | undefined;
  for (const [kind, wantedMs] of dueTimes) {
    if (kind !== (facts.only ?? kind)) continue;
    const dueMs = Math.max(nowMs, wantedMs, facts.retries[kind]?.atMs ?? NOW);
    if (dueMs < (next?.dueMs ?? NEVER)) next = { kind, dueMs };
  }
  return next;
}
