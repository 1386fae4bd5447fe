/* The names of the files in a data directory. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { NAMESPACE_PATTERN } from '../../wire/wire.js';

const LOG_SUFFIX = '.ilog';

/** It is there from the start of a restore to its end. */
export const RESTORE_MARK = 'restore.tmp';

export const REPAIR_DRAFT = 'repair.tmp';

/** On Windows these are devices, whatever follows a dot. */
const DEVICE = /^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/;

/**
 * What the names of a namespace's files start with, on every system. No namespace starts with _, and
 * none has a capital, so no two collide where case is folded.
 */
export function fileStemOf(name: string): string {
  return DEVICE.test(name) ? `_${name}` : name;
}

export function logName(name: string): string {
  return fileStemOf(name) + LOG_SUFFIX;
}

/** The name that the file had up to file format 2. Opening the store renames it. */
export function formerLogName(name: string): string {
  return name + LOG_SUFFIX;
}

/** For those who read a store without opening it. */
export function logPath(directory: string, name: string): string {
  const isFormer = DEVICE.test(name) && readdirSync(directory).includes(formerLogName(name));
  return join(directory, isFormer ? formerLogName(name) : logName(name));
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
    .map((stem) => (fileStemOf(stem.slice(1)) === stem ? stem.slice(1) : stem))
    .filter((name) => NAMESPACE_PATTERN.test(name))
    .sort();
}
