/* The names of the files in a data directory. */
import { NAMESPACE_PATTERN } from '../../wire/wire.js';

const LOG_SUFFIX = '.ilog';

/** It is there from the start of a restore to its end. */
export const RESTORE_MARK = 'restore.tmp';

export const REPAIR_DRAFT = 'repair.tmp';

/** What the names of a namespace's files start with. */
export function fileStemOf(name: string): string {
  return name;
}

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

/** The namespaces whose files are among a directory's entries. */
export function namespacesAmong(entries: readonly string[]): string[] {
  return entries
    .filter((entry) => entry.endsWith(LOG_SUFFIX))
    .map((entry) => entry.slice(0, -LOG_SUFFIX.length))
    .filter((name) => NAMESPACE_PATTERN.test(name))
    .sort();
}
