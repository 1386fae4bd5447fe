/*
 * How a client notices a restore. Each process that gives ids does so on a timeline of its own, a
 * random name, and never goes on with it in a log that has lost any of them. So a position, which
 * is a timeline and a count of ids, stands for the whole history up to there.
 *
 * In a header, positions are written `TIMELINE.COUNT`, with commas between, the latest first.
 */
export interface TimelinePosition {
  readonly timeline: string;
  readonly count: number;
}

const POSITION = /^\s*([0-9a-f]{16})\.(\d{1,10})\s*$/;

export function formatPositions(positions: readonly TimelinePosition[]): string {
  return positions.map(({ timeline, count }) => `${timeline}.${count}`).join();
}

/** Undefined if the text is not a list of positions. */
export function parsePositions(text: string): TimelinePosition[] | undefined {
  const matches = text === '' ? [] : text.split(',').map((each) => POSITION.exec(each));
  if (!matches.every((match) => match !== null)) return undefined;
  return matches.map(([, timeline, count]) => ({ timeline, count: Number(count) }));
}

/** Whether a history that has all of `positions` must have `wanted` too. */
export function covers(positions: readonly TimelinePosition[], wanted: TimelinePosition): boolean {
  return positions.some((each) => each.timeline === wanted.timeline && each.count >= wanted.count);
}
