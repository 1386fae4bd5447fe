/*
 * The file that marks a directory as half filled, from the start of a backup or a restore to its end.
 * No release of internd opens a directory that has it.
 */
import type { Directory } from './directory.js';

export const RESTORE_MARK = 'restore.tmp';

export const MARK_TEXT = 'internd is filling this directory, which is not a whole store yet.\n';

/** Enough of the file with the mark's name to tell whether it is the mark. */
export async function markText(directory: Directory): Promise<string | undefined> {
  return (await directory.readStart(RESTORE_MARK, MARK_TEXT.length + 1))?.toString();
}

/** Says whose file has the mark's name, if there is one. Earlier releases left the mark empty. */
export async function markOwner(directory: Directory): Promise<'internd' | 'another' | undefined> {
  const text = await markText(directory);
  if (text === undefined) return undefined;
  return text === '' || text === MARK_TEXT ? 'internd' : 'another';
}
