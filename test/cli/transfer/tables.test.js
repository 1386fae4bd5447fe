/* `import` and `export` of tables, through the command line. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { entryLines } from '../../helpers/api.js';
import { runExamples } from '../../helpers/manual.js';
import { csv, refused, setUp } from '../../helpers/tables.js';

test("the manual's first examples work, with no server", async () => {
  expect(await runExamples('docs/moving.md', {}, '## Importing a table')).toBe(
    'Imported 3 strings. Retired 5 ids.\n2\n8\nImported 3 strings.\n',
  );
});

test('a directory of parts in several formats is one table, whose gaps are retired', async () => {
  const { api, cwd, command } = await setUp();
  mkdirSync(join(cwd, 'parts'));
  const write = (name, content) => writeFileSync(join(cwd, 'parts', name), content);
  write('0.csv.gz', gzipSync('Name;note;ID\r\n"a\n""b""";"x\ny";3000000000\r\n;;\r\nNA;;5.0\r\n'));
  write('1.jsonl', '{"name": "é", "id": 2}\n\n{"id": "1", "name": "007"}\n');
  write('_SUCCESS', '');
  write('part-00003.csv', '');
  expect(await command('import parts -c id,name --retire-gaps --next-id 3000000005')).toMatchObject(
    {
      status: 0,
      stdout: 'Imported 4 strings. Retired 3,000,000,001 ids.\n',
      stderr: '',
    },
  );
  expect(await api.intern(['007', 'é', 'NA', 'a\n"b"', 'new'])).toEqual([1, 2, 5, 3e9, 3e9 + 5]);
  expect((await api.export()).split('\n').length).toBeLessThan(12);

  write('2.csv', 'id,name\n9,other\n10,é\n');
  expect(await command('import parts -c id,name --retire-gaps -n other')).toMatchObject(
    refused(
      `${join('parts', '2.csv')}: Line 3: The string "é" comes twice: it is also on line 1 of ${join('parts', '1.jsonl')}.`,
    ),
  );
});

test('lines are numbered as people save them', async () => {
  const { api, command } = await setUp();
  const input = gzipSync(Buffer.from('\ufeff#a\r\n"b", c\r\nd \r\n\r\n', 'utf16le'));
  expect((await command('import --format lines', input)).stderr).toContain('Line 3 has a space');
  expect(await api.export()).toBe(entryLines(['#a', '"b", c', 'd ']));
});

test('lines are not numbered in a doubtful order of files without a warning', async () => {
  const { api, cwd, command } = await setUp();
  mkdirSync(join(cwd, 'words'));
  for (const part of [2, 10]) writeFileSync(join(cwd, 'words', `part-${part}`), `w${part}\n`);
  expect(await command('import words --format lines --strict')).toMatchObject(
    refused('part-10 is read before'),
  );
  await command('import words/part-10 words/part-2 --format lines --strict');
  expect(await api.export()).toBe(entryLines(['w10', 'w2']));
});

test('a table is exported by its name, without retired ids, and imports as it was', async () => {
  const { api, cwd, command } = await setUp({ allowEmpty: true });
  await api.intern(['gone', 'ann', 'a,"b"\r\n', '', ' é', '"string":null,"count":']);
  await api.delete({ id: 0 });
  await api.ok('POST', '/v1/namespaces/default/skip', { count: 1e9 });
  await api.intern(['far', 'last']);
  await api.delete({ string: 'last' });
  for (const name of ['out.csv.gz', 'out.parquet']) {
    expect((await command(`export -o ${name}`)).stderr).toContain('--next-id 1000000008');
    await command(`import ${name} --retire-gaps --next-id 1000000008 -n ${name}`);
    expect(await api.export(name)).toBe(await api.export());
  }
  expect(gunzipSync(readFileSync(join(cwd, 'out.csv.gz'))).toString()).toBe(
    csv(
      '1,ann',
      '2,"a,""b""\r\n"',
      '3,""',
      '4," é"',
      '5,"""string"":null,""count"":"',
      '1000000006,far',
    ),
  );
  await command('export -o out.ndjson');
  expect(readFileSync(join(cwd, 'out.ndjson'), 'utf8')).toBe(await api.export());
});

test('a string that is not UTF-8 stops a CSV, and is kept in Parquet', async () => {
  const { api, cwd, command } = await setUp();
  await api.intern(['a', { base64: '/w==' }, '\ud800']);
  expect(await command('export -o out.csv')).toMatchObject(
    refused('The string of id 1 is not UTF-8'),
  );
  expect(existsSync(join(cwd, 'out.csv'))).toBe(false);
  expect((await command('export -o out --format parquet')).stderr).toContain('binary');
  await command('import -n copy', readFileSync(join(cwd, 'out')));
  expect(await api.export('copy')).toBe(await api.export());
});
