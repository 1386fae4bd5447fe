import { readRecords } from '../src/cli/records.js';
import { openInput } from '../src/cli/terminal.js';
import { Random, scramble } from './random.js';

/** Makes that many distinct keys, the same on each call. */
type KeySource = (count: number) => string[];

const SYLLABLES = [...'bcdfghklmnprstvz'].flatMap((first) =>
  [...'aeio'].map((next) => first + next),
);
const VOCABULARY_SIZE = 500;
const MAX_CORPUS_KEYS = 10_000_000;

/** Keys like `kodabe/tesi/1x9fq2a`: two common words, and a serial number that makes it new. */
export function generatedKeys(seed: number): KeySource {
  return (count) => {
    const random = new Random(seed);
    const vocabulary = Array.from({ length: VOCABULARY_SIZE }, () =>
      Array.from({ length: 2 + random.below(3) }, () => random.pick(SYLLABLES)).join(''),
    );
    const word = (): string => vocabulary[random.zipf(VOCABULARY_SIZE)];
    return Array.from({ length: count }, (_, serial) =>
      [word(), word(), scramble(serial).toString(36)].join('/'),
    );
  };
}

/** A file's distinct lines, shuffled. When they run out they come again, with `~1`, `~2`... */
export async function corpusKeys(
  path: string,
  encoding: string | undefined,
  seed: number,
): Promise<KeySource> {
  const distinct = new Set<string>();
  for await (const { records } of readRecords((await openInput(path)).chunks, 'line', encoding)) {
    for (const record of records) if (record.length > 0) distinct.add(record.toString());
    if (distinct.size >= MAX_CORPUS_KEYS) break;
  }
  if (distinct.size === 0) throw new Error(`${path} has no keys; give one on each line.`);
  const lines = new Random(seed).shuffle([...distinct]);
  return (count) => {
    const keys = lines.slice(0, count);
    for (let at = lines.length; keys.length < count; at++) {
      const key = `${lines[at % lines.length]}~${Math.floor(at / lines.length)}`;
      if (!distinct.has(key)) keys.push(key);
    }
    return keys;
  };
}
