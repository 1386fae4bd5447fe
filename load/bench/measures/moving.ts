/* Importing a table of ids and strings, beside interning the same strings. */
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { inTempDirectory } from '../../machine.js';
import { Random } from '../../random.js';
import { INTERND } from '../../server-process.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { timeProgram } from '../programs.js';

/** Each word comes this often, with another suffix, so a million keys make ten million rows. */
const ROWS_PER_WORD = 10;
const WRITTEN_ROWS = 100_000;

const INTERNING = 'intern, from lines';

function shuffledIds(count: number): Uint32Array {
  const random = new Random(1);
  const ids = new Uint32Array(count);
  for (let at = 0; at < count; at++) {
    const other = random.below(at + 1);
    ids[at] = ids[other];
    ids[other] = at;
  }
  return ids;
}

async function writeRows(
  path: string,
  header: string,
  count: number,
  rowAt: (index: number) => string,
): Promise<void> {
  const file = await open(path, 'w');
  await file.writeFile(header);
  for (let first = 0; first < count; first += WRITTEN_ROWS) {
    const length = Math.min(WRITTEN_ROWS, count - first);
    await file.writeFile(Array.from({ length }, (_, at) => rowAt(first + at)).join(''));
  }
  await file.close();
}

/** Every contender gives the store the same strings in the same order. */
export function moving(bench: Bench): Promise<void> {
  const words = DATASETS.words(bench.keys);
  const count = ROWS_PER_WORD * words.length;
  const stringOf = (id: number): string =>
    `${words[id % words.length]}${Math.floor(id / words.length)}`;
  const figure = `import ${count.toLocaleString('en-US')} rows, s`;
  return inTempDirectory(async (directory) => {
    const [lines, csv, parquet, log] = ['names.txt', 'table.csv', 'table.parquet', 'log'].map(
      (name) => join(directory, name),
    );
    const timeCommand = (args: string[], store: string): Promise<number> =>
      timeProgram([process.execPath, INTERND, ...args, '--data-dir', join(store, 'ids')], log);
    const ids = shuffledIds(count);
    await writeRows(lines, '', count, (id) => `${stringOf(id)}\n`);
    await writeRows(csv, 'id,string\n', count, (at) => `${ids[at]},${stringOf(ids[at])}\n`);
    await inTempDirectory(async (store) => {
      await timeCommand(['intern', lines], store);
      await timeCommand(['export', '--output', parquet], store);
    });

    const imports = [
      { name: 'import, from shuffled CSV', args: ['import', csv] },
      { name: 'import, from sorted Parquet', args: ['import', parquet] },
      { name: 'import, from lines', args: ['import', lines, '--format', 'lines'] },
    ];
    const contenders = [{ name: INTERNING, args: ['intern', lines] }, ...imports];
    await bench.interleave(figure, contenders, ({ name, args }) =>
      inTempDirectory(async (store) =>
        bench.results.record(figure, name, await timeCommand(args, store)),
      ),
    );
    for (const { name } of imports) bench.results.aim(figure, name, INTERNING, { atMost: 2 });
  });
}
