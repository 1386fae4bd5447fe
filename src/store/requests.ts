/* What a namespace is asked, and what it answers. */
import type { Answer } from '../jobs/answer.js';
import type { Body } from '../jobs/formats.js';
import type { Selection } from '../jobs/jobs.js';
import type { Timelines } from '../log/timelines.js';
import type { OnQuota } from '../table/staging.js';
import { InterndError } from '../wire/errors.js';
import type { TimelinePosition } from '../wire/timeline.js';
import { type NamespaceSettings, type Operation, SETTING_NAMES } from '../wire/wire.js';

export type { Selection };

export interface BatchRequest extends Body {
  readonly operation: Operation;
  readonly onQuota: OnQuota;
}

/** The version of the namespace that a result was read at: this epoch, with at least so many ids retired. */
export interface Stamp {
  readonly epoch: string;
  readonly deleted: number;
  /** They only grow, and so cover the answer's ids whenever they are read. */
  readonly timelines: Pick<Timelines, 'header'>;
  /** The namespace's setting, by which a cache knows how long it may answer. */
  readonly expireAfterSeconds: number | null;
}

/** What a caller has been told of a namespace, which the log must still contain. */
export interface Seen {
  readonly positions: readonly TimelinePosition[];
  readonly deleted: number;
}

export interface BatchResult extends Stamp {
  readonly answer: Answer;
  readonly count: number;
  readonly created: number;
}

export function checkCount(name: string, value: unknown, least: number, most = Infinity): void {
  if (Number.isSafeInteger(value) && (value as number) >= least && (value as number) <= most)
    return;
  const range = most < Infinity ? `from ${least} to ${most}` : `at least ${least}`;
  throw new InterndError('INVALID_REQUEST', `${name} must be a whole number, ${range}.`);
}

export function checkSettings(change: Partial<NamespaceSettings>): void {
  for (const name of SETTING_NAMES) {
    const least = name === 'maxStrings' || name === 'maxBytes' ? 0 : 1;
    if ((change[name] ?? null) !== null) checkCount(name, change[name], least);
  }
}

export function checkSelection(selection: Selection): void {
  if (!('prefix' in selection)) {
    checkCount('fromId', selection.fromId, 0);
    checkCount('toId', selection.toId, selection.fromId);
  } else if (selection.prefix.length === 0) {
    throw new InterndError(
      'INVALID_REQUEST',
      'The prefix is empty, and so would delete every string. For that, drop the namespace, or delete a range of ids.',
    );
  }
}
