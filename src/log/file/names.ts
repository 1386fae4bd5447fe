/* The names of the files in a data directory. */
import { NAMESPACE_PATTERN } from '../../wire/wire.js';

const LOG_SUFFIX = '.ilog';

const DRAFT_SUFFIX = '.internd-tmp';

/** The drafts of earlier releases. A user's file may have such a name too. */
const FORMER_DRAFT = /^(?:[0-9a-f]{32}|draft|repair)\.tmp$/;

export const DRAFT_PURPOSES = ['new', 'compact', 'repair'] as const;

export type DraftPurpose = (typeof DRAFT_PURPOSES)[number];

/** Where a file is written before it is renamed to `path`. The name proves that the draft is ours. */
export function draftPathOf(path: string, purpose: DraftPurpose): string {
  return `${path}.${purpose}${DRAFT_SUFFIX}`;
}

export function isDraft(entry: string): boolean {
  return DRAFT_PURPOSES.some((purpose) => entry.endsWith(draftPathOf('', purpose)));
}

export function mayBeFormerDraft(entry: string): boolean {
  return FORMER_DRAFT.test(entry);
}

/** On Windows these are devices, whatever follows a dot. */
const DEVICE = /^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/;

/**
 * What the names of a namespace's files start with, on every system. No namespace starts with _, and
 * none has a capital, so no two collide where case is folded.
 */
export function fileStemOf(name: string): string {
  return DEVICE.test(name) ? `_${name}` : name;
}

/** Up to file format 2, no file's name had the _. Opening such a store renames the file. */
export function logName(name: string): string {
  return fileStemOf(name) + LOG_SUFFIX;
}

/** What `repair` keeps a damaged file as. */
export function damagedCopyName(name: string, number: number): string {
  return `${logName(name)}.damaged${number > 1 ? `-${number}` : ''}`;
}

export function isDamagedCopy(entry: string, name: string): boolean {
  return entry.replace(/-\d+$/, '') === damagedCopyName(name, 1);
}

/** The namespaces whose files are among a directory's entries, in order, each with its file's name. */
export function logsAmong(entries: readonly string[]): [name: string, entry: string][] {
  return entries
    .filter((entry) => entry.endsWith(LOG_SUFFIX))
    .map((entry): [string, string] => {
      const stem = entry.slice(0, -LOG_SUFFIX.length);
      return [fileStemOf(stem.slice(1)) === stem ? stem.slice(1) : stem, entry];
    })
    .filter(([name]) => NAMESPACE_PATTERN.test(name))
    .sort(([left], [right]) => (left < right ? -1 : 1));
}
