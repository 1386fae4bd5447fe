import { NODE_SYSTEM } from '../system/node-system.js';
import { formatPositions, type TimelinePosition } from '../wire/timeline.js';

export const TIMELINE_BYTES = 8;

/** That of the ids which an internd with no timelines gave. */
export const BASE_TIMELINE = '0'.repeat(2 * TIMELINE_BYTES);

export function newTimeline({ randomBytes } = NODE_SYSTEM): string {
  return randomBytes(TIMELINE_BYTES).toString('hex');
}

/** Where each timeline of one namespace's log ends. `wire/timeline.ts` says what they are for. */
export class Timelines {
  /** The latest positions, as a header has them. */
  header = '';
  private latest: TimelinePosition[] = [];
  private readonly ends = new Map<string, number>();

  /** Where nodes write by turns, showing several lets a client put their answers in order. */
  constructor(private readonly shown = 1) {}

  /** In the order of their ends. */
  get all(): TimelinePosition[] {
    return Array.from(this.ends, ([timeline, count]) => ({ timeline, count })).sort(
      (left, right) => left.count - right.count,
    );
  }

  extend(timeline: string, count: number): void {
    if (this.has({ timeline, count })) return;
    this.ends.set(timeline, count);
    const others = this.latest.filter((each) => each.timeline !== timeline);
    this.latest = [{ timeline, count }, ...others].slice(0, this.shown);
    this.header = formatPositions(this.latest);
  }

  has({ timeline, count }: TimelinePosition): boolean {
    return (this.ends.get(timeline) ?? 0) >= count;
  }
}
