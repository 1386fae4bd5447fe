import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { GIB } from '../../src/memory/heap.js';
import { indexes } from '../lists.js';
import { Random } from '../random.js';

const POLISH = '/usr/share/dict/polish';

/** Something that the benchmark needs and does not have. The message says how to get it. */
export class MissingError extends Error {}

/** Strings of their own: slices of one file would make a Map's peer look slower than it is. */
function distinct(text: string, separator: string, most: number): string[] {
  const keys = new Random(1).shuffle([...new Set(text.split(separator))].filter(Boolean));
  return JSON.parse(JSON.stringify(keys.slice(0, most))) as string[];
}

/** Each gives at most `most` distinct keys, shuffled. */
export const DATASETS = {
  words(most: number): string[] {
    if (!existsSync(POLISH)) {
      throw new MissingError('The Polish word list is not installed: apt-get install wpolish');
    }
    return distinct(readFileSync(POLISH, 'utf8'), '\n', most);
  },

  UUIDs(most: number): string[] {
    const random = new Random(1);
    const hex = (): string =>
      random
        .below(2 ** 32)
        .toString(16)
        .padStart(8, '0');
    const uuid = (): string =>
      [hex(), hex(), hex(), hex()]
        .join('')
        .replace(/(.{8})(.{4}).(.{3}).(.{3})(.{12})/, '$1-$2-4$3-a$4-$5');
    return distinct(indexes(most).map(uuid).join('\n'), '\n', most);
  },

  paths(most: number): string[] {
    const args = ['/', '-xdev', '-type', 'f', '-print0'];
    return distinct(spawnSync('find', args, { maxBuffer: GIB }).stdout.toString(), '\0', most);
  },
};
