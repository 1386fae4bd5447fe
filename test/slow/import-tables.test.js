/* The tables that `import` refuses, one that fails half-way, and one that is sorted on disk. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Random } from '#dist/load/random.js';
import { entryLines } from '../helpers/api.js';
import { words } from '../helpers/random.js';
import { cli, tempDirectory } from '../helpers/server.js';
import { csv, refused, setUp } from '../helpers/tables.js';

test('a bad table is refused with its place, and nothing is stored', async () => {
  const { api, command } = await setUp({ maxStringBytes: 8 });
  await api.put('default', { maxStrings: 3 });
  const cases = [
    ['', csv('0,a', '1,b', '0,c'), 'Line 4: Id 0 comes twice: it is also on line 2.'],
    [
      '',
      csv('0,a', '3,b'),
      'Line 3: Id 3 leaves a gap: no row has the ids from 1 to 2. Pass --retire-gaps',
    ],
    ['', csv('0,a', '4294967295,b'), 'Line 3: "4294967295" is not an id'],
    ['', csv('0,a', ',b'), 'Line 3: The row has no id'],
    ['', csv('0,a', '1,'), 'Line 3: The row has an id and no string'],
    ['', csv('0,a', '1,""'), 'Line 3: The string is empty'],
    ['', csv('0,a', '1,far too long'), 'Line 3: The string is over the limit'],
    ['', csv('0,a', '1,b', '2,c', '3,d'), 'its quota is 3'],
    [' --next-id 1', csv('0,a', '1,b'), '--next-id must be above'],
    [' --strict', csv('0,a', '1,b '), 'Line 3 has a space'],
    [' --retire-gaps', csv('0,', '9,'), 'Line 2: The row has no string, and nor has any other'],
    [' --strict --next-id 9', csv(), 'The table has no rows'],
    [' --format lines', 'a\n \nb\n', 'Line 2 has only spaces'],
    [' --format lines', 'a\n\nb\n', 'Line 2 is blank'],
    [' --format lines', 'a\nb\na\n', 'Line 3: The string "a" comes twice: it is also on line 1.'],
    [
      ' --retire-gaps',
      '{"id":0,"string":"a"}\n{"id":1,"string":"b","deletes":[0]}\n',
      'This is an export',
    ],
    ['', 'id,name\n0,a\n', 'name its columns with --columns'],
    ['', '[PAD]\nthe\n', 'Line 1: This is not an export'],
    [' --as-text', '{"id":0,"string":5}\n{"id":0,"string":6}\n', 'Line 2: Id 0 comes twice'],
  ];
  for (const [flags, input, cause] of cases)
    expect(await command(`import${flags}`, input)).toMatchObject(refused(cause));
  expect(await api.export()).toBe('');
});

test('a namespace that has strings takes only a table that agrees with it', async () => {
  const { api, command } = await setUp();
  await api.intern(['a', 'b', 'c', 'gone']);
  await api.delete({ id: 3 });
  for (const [rows, cause] of [
    [['4,d', '1,x'], 'Line 3: Id 1 already stands for "b" here'],
    [['4,d', '5,a'], 'Line 3: The string "a" already has id 0 here, and not 5'],
    [['4,d', '3,gone'], 'Line 3: Id 3 has been retired here'],
    [['0,a', '2,c', '4,d'], "strings for 1 of the ids in the table's gaps"],
  ])
    expect(await command('import --retire-gaps --strict', csv(...rows))).toMatchObject(
      refused(cause),
    );
  expect((await command('import', csv('4,d', '2,c'))).stdout).toBe(
    'Imported 1 strings. The namespace had 1 already.\n',
  );
  expect(await api.export()).toBe(entryLines(['a', 'b', 'c', null, 'd']));
});

test('an import that runs out of memory half-way is finished by running it again', async () => {
  const cwd = tempDirectory();
  const strings = words(30_000).map((word) => word.padEnd(1000, '.'));
  const rows = strings.map((string, index) => `${index + 1},${string}`).reverse();
  writeFileSync(join(cwd, 'table.csv'), csv(rows.join('\n')));
  const local = (args, input) => cli([...args.split(' '), '--data-dir', 'ids'], { cwd, input });
  expect(await local('import table.csv --retire-gaps --memory 32MiB')).toMatchObject(
    refused('Run the same command again'),
  );
  expect((await local('import table.csv --retire-gaps')).stdout).toMatch(/had [\d,]+ already/);
  expect((await local('export --format csv')).stdout === csv(rows.reverse().join('\n'))).toBe(true);
});

test('a large table with dense and sparse parts gets the same ids with and without a server', async () => {
  const { cwd, command } = await setUp();
  const idOf = (index) => 1 + index + (index > 150_000 ? 5000 : 0) + Math.max(0, index - 390_000);
  const rows = words(400_000).map((word, index) => `${idOf(index)},${word}.example`);
  writeFileSync(join(cwd, 'table.csv'), csv(new Random(1).shuffle([...rows]).join('\n')));
  const local = (args) => cli([...args.split(' '), '--data-dir', 'ids'], { cwd });
  for (const run of [command, local]) {
    expect((await run('import table.csv --retire-gaps')).stdout).toContain(
      'Imported 400,000 strings.',
    );
    expect((await run('export --format csv')).stdout === csv(rows.join('\n'))).toBe(true);
  }
});
