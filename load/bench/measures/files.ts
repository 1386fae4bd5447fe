/* From a file of names to a file of ids, and from a pandas column to one of ids. */
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { indexes } from '../../lists.js';
import { inTempDirectory } from '../../machine.js';
import { Random } from '../../random.js';
import { INTERND } from '../../server-process.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { pythonPeer, timeProgram } from '../programs.js';
import { EARLIER, internd } from '../systems/http.js';
import { INTERN, REDIS } from '../systems/redis.js';
import { withFresh } from '../systems/system.js';

const ROWS_PER_NAME = 3;
const COMMAND_RUNS = 5;
const AWK_EDGES = `NR == 1 { print; next }
  { if (!($1 in id)) id[$1] = n++; if (!($2 in id)) id[$2] = n++; print id[$1] "," id[$2] }`;
const AWK_LINES = '{ if (!($0 in id)) id[$0] = n++; print id[$0] }';

interface Program {
  readonly name: string;
  /** False where its ids need not be in order of first arrival. */
  readonly isChecked?: boolean;
  /** Returns the seconds that it took. */
  run(output: string, directory: string): Promise<number>;
}

function ours(...args: string[]): string[] {
  return [process.execPath, INTERND, ...args];
}

/** The peers that both tasks have: the command with no server, with a fresh one, and awk. */
function programs(command: string[], awk: string[]): Program[] {
  return [
    {
      name: 'internd',
      run: (output, directory) =>
        timeProgram(ours(...command, '--data-dir', join(directory, 'ids')), output),
    },
    {
      name: 'internd, with a server',
      run: (output) =>
        withFresh(internd(), ({ port }) =>
          timeProgram(ours(...command, '--url', `http://127.0.0.1:${port}`), output),
        ),
    },
    { name: 'mawk', run: (output) => timeProgram(['mawk', ...awk], output) },
  ];
}

/** The command with no server, as the earlier build runs it, if there is one. */
function earlierPrograms({ earlier }: Bench, command: string[]): Program[] {
  if (earlier === undefined) return [];
  const run: Program['run'] = (output, directory) =>
    timeProgram(
      [process.execPath, earlier, ...command, '--data-dir', join(directory, 'ids')],
      output,
    );
  return [{ name: EARLIER, run }];
}

/** Every checked program must write the same bytes. */
function race(bench: Bench, figure: string, contenders: Program[]): Promise<void> {
  let expected: Buffer | undefined;
  return bench.interleave(figure, contenders, (program) =>
    inTempDirectory(async (directory) => {
      const output = join(directory, 'output');
      bench.results.record(figure, program.name, await program.run(output, directory));
      if (program.isChecked === false) return;
      const written = await readFile(output);
      if (!written.equals((expected ??= written))) throw new Error(`${program.name} disagrees`);
    }),
  );
}

/** Each peer keeps its ids too. */
async function otherFormats(bench: Bench, edges: string, count: string): Promise<void> {
  const [parquet, lines] = [`${edges}.parquet`, `${edges}.jsonl`];
  await timeProgram(pythonPeer('convert', edges, parquet, lines), `${edges}.log`);
  const contests = [
    { format: 'Parquet', input: parquet, name: 'DuckDB', peer: 'duckdb', atLeast: 1 },
    { format: 'JSON lines', input: lines, name: 'a Python dict', peer: 'dict', atLeast: 5 },
  ];
  for (const { format, input, name, peer, atLeast } of contests) {
    const figure = `encode ${count} edges as ${format}, s`;
    const commands = {
      internd: (output: string, ids: string) =>
        ours('encode', input, '-c', 'src,dst', '--data-dir', ids, '-o', output),
      [name]: (output: string, ids: string) => pythonPeer(peer, input, output, ids),
    };
    const contenders = Object.entries(commands).map(([each, command]): Program => ({
      name: each,
      isChecked: false,
      run: (output, directory) =>
        timeProgram(command(output, join(directory, 'ids')), `${output}.log`),
    }));
    await race(bench, figure, contenders);
    bench.results.aim(figure, name, 'internd', { atLeast });
  }
}

export function files(bench: Bench): Promise<void> {
  const names = DATASETS.words(bench.keys);
  const random = new Random(1);
  const pick = (): string => random.pick(names);
  const rows = indexes(ROWS_PER_NAME * names.length).map(() => `${pick()},${pick()}\n`);
  const count = rows.length.toLocaleString('en-US');
  return inTempDirectory(async (directory) => {
    const [edges, lines] = [join(directory, 'edges.csv'), join(directory, 'names.txt')];
    const body = rows.splice(0).join('');
    await writeFile(edges, `src,dst\n${body}`);
    await writeFile(lines, body.replaceAll(',', '\n'));
    globalThis.gc?.();

    const encoding = `encode ${count} edges, s`;
    const frames = ['pandas', 'polars'].map((name) => ({
      name,
      isChecked: name === 'pandas',
      run: (output: string) => timeProgram(pythonPeer(name, edges, output), output),
    }));
    const encode = ['encode', edges, '-c', 'src,dst'];
    const encoders = programs(encode, ['-F,', AWK_EDGES, edges]);
    await race(bench, encoding, [...encoders, ...earlierPrograms(bench, encode), ...frames]);
    bench.results.aim(encoding, EARLIER, 'internd', { atLeast: 0.9 });
    bench.results.aim(encoding, 'mawk', 'internd', { atLeast: 4 });
    for (const { name } of frames) bench.results.aim(encoding, name, 'internd', { atLeast: 1 });

    await otherFormats(bench, edges, count);

    const interning = `intern the names of ${count} edges, s`;
    await race(bench, interning, programs(['intern', lines], [AWK_LINES, lines]));
    for (const name of ['internd', 'internd, with a server'])
      bench.results.aim(interning, 'mawk', name, { atLeast: 1 });
  });
}

/** What a command costs that has next to nothing to do. */
export async function command(bench: Bench): Promise<void> {
  const figure = 'intern one string into an empty store, ms';
  for (let run = 0; run < COMMAND_RUNS; run++) {
    await bench.interleave(
      figure,
      [{ name: 'internd' }, { name: 'an empty Node process' }],
      ({ name }) =>
        inTempDirectory(async (directory) => {
          const [input, output, store] = ['input.js', 'output', 'ids'].map((each) =>
            join(directory, each),
          );
          await writeFile(input, name === 'internd' ? 'hello\n' : '');
          const program =
            name === 'internd'
              ? ours('intern', input, '--data-dir', store)
              : [process.execPath, input];
          bench.results.record(figure, name, 1000 * (await timeProgram(program, output)));
        }),
    );
  }
  bench.results.aim(figure, 'internd', 'an empty Node process', { atMost: 2.5 });
}

export function python(bench: Bench): Promise<void> {
  const keys = DATASETS.words(bench.keys);
  const clients = [
    { name: 'internd, objects', system: internd(), peer: 'client', argument: 'objects' },
    { name: 'internd, Arrow', system: internd(), peer: 'client', argument: 'arrow' },
    { name: 'redis-py', system: REDIS, peer: 'redis', argument: INTERN },
  ];
  return inTempDirectory(async (directory) => {
    const [input, output] = [join(directory, 'keys.txt'), join(directory, 'rates.json')];
    await writeFile(input, keys.join('\n'));
    await bench.interleave('python', clients, ({ name, system, peer, argument }) =>
      withFresh(system, async ({ port }) => {
        await timeProgram(pythonPeer(peer, input, String(port), argument), output);
        const rates = JSON.parse(await readFile(output, 'utf8')) as Record<string, number>;
        for (const [pass, rate] of Object.entries(rates)) {
          const figure = `a pandas column: ${pass} strings/s`;
          bench.results.record(figure, name, rate);
          if (peer === 'client') bench.results.aim(figure, name, 'redis-py', { atLeast: 5 });
        }
      }),
    );
  });
}
