import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { entryLines, TEXT } from '../helpers/api.js';
import { range, words } from '../helpers/random.js';
import { cli, serve, tempDirectory } from '../helpers/server.js';

const lines = (items) => `${items.join('\n')}\n`;

async function connected(config) {
  const api = await serve(config);
  const env = { ...process.env, INTERND_URL: api.url };
  return { ...api, command: (args, input) => cli(args, { input, env }) };
}

test('intern, lookup and resolve stream a line for a line, and are quiet in a pipe', async () => {
  const { command } = await connected({ maxBodyBytes: 100_000 });
  const file = join(tempDirectory(), 'words.txt');
  writeFileSync(file, lines(words(200_000)));
  const ids = lines(range(200_000));
  expect(await command(['intern', file])).toMatchObject({ status: 0, stdout: ids, stderr: '' });
  expect((await command(['resolve'], ids)).stdout).toBe(lines(words(200_000)));
  expect((await command(['lookup', '-'], 'w3\nnone\n\nw1')).stdout).toBe('3\n\n\n1\n');
});

const WORDS = ['zażółć', 'gęślą', 'jaźń', 'zażółć', 'koniec'];
const CLEAN = lines(WORDS);

test('a list gets the same ids however it was saved, by HTTP and by the command line', async () => {
  const { command, ok, info } = await connected();
  await ok('POST', '/v1/intern', CLEAN, TEXT);
  const saved = [
    `\ufeff${CLEAN}`,
    CLEAN.replaceAll('\n', '\r\n'),
    CLEAN.replaceAll('\n', '\r'),
    `\n${CLEAN.replaceAll('\n', '\n\n')}`,
    CLEAN.trimEnd(),
    WORDS.map((word) => `\ufeff${word}\n`).join(''),
    iconv.encode(CLEAN.replaceAll('\n', '\r\n'), 'utf-16le', { addBOM: true }),
    iconv.encode(CLEAN, 'utf-16be', { addBOM: true }),
  ];
  for (const body of saved) {
    const { text } = await ok('POST', '/v1/intern', body, TEXT);
    expect(text.trim().split(/\n+/).join()).toBe('0,1,2,0,3');
    expect((await command(['intern'], body)).stdout).toBe(text);
  }
  expect((await info()).strings).toBe(4);
});

test('a legacy encoding works when named, and is otherwise refused with the remedy', async () => {
  const { command, ok, resolve } = await connected();
  const body = iconv.encode(CLEAN, 'windows-1250');
  await expect(ok('POST', '/v1/intern', body, TEXT)).rejects.toThrow(/Line 1.*charset=/);
  expect(await command(['intern'], body)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^internd: Line 1.*--encoding.*\n$/),
  });
  const named = { 'content-type': 'text/plain; charset=windows-1250' };
  const { text } = await ok('POST', '/v1/intern', body, named);
  expect((await command(['intern', '--encoding', 'cp1250'], body)).stdout).toBe(text);
  expect(await resolve(text.trim().split('\n').map(Number))).toEqual(WORDS);
});

test('-0 carries names that are not lines of UTF-8', async () => {
  const { command } = await connected();
  const names = Buffer.from('caf\xe9\0two\nlines\0\xff\xfe\0', 'latin1');
  const { bytes: ids } = await command(['intern', '-0'], names);
  expect(ids.toString().split('\0')).toEqual(['0', '1', '2', '']);
  expect((await command(['resolve', '-0'], ids)).bytes).toEqual(names);
  expect((await command(['resolve'], '\n0\n')).stderr).toMatch(/Line 2.*-0/);
});

test('a failure is one line that names its cause', async () => {
  const { command } = await connected({ maxStringBytes: 8 });
  for (const [args, input, cause] of [
    [['intern'], `${lines(words(90_000))}\nfar too long\n`, 'Line 90002: The string is over'],
    [['resolve'], '1\nx\n', 'Line 2: This is not an id'],
    [['intern', 'no-such-file'], '', "no-such-file can't be read"],
    [['intern', '-n', 'none'], 'a', 'no namespace "none"'],
    [['import'], 'junk\n', 'Line 1'],
    [['export', '--url', 'nowhere'], '', 'URL'],
  ]) {
    const { status, stderr } = await command(args, input);
    expect(stderr).toMatch(/^internd: .*\n$/);
    expect([status, stderr]).toEqual([1, expect.stringContaining(cause)]);
  }
});

test('namespaces are made, limited, copied and dropped', async () => {
  const { command, intern, info } = await connected();
  const strings = [...words(40_000), { base64: '/w==' }];
  await intern(strings);
  await command(['namespaces', 'create', 'copy', '--max-strings', '50000']);
  await command(['namespaces', 'set', 'copy', '--max-bytes', '1MiB']);
  expect(await info('copy')).toMatchObject({ maxStrings: 50_000, maxBytes: 1_048_576 });

  const { stdout: dump } = await command(['export']);
  const asWindowsSavesIt = Buffer.from(`\ufeff${dump.replaceAll('\n', '\r\n')}\r\n`, 'utf16le');
  const imported = await command(['import', '-n', 'copy'], asWindowsSavesIt);
  expect(imported.stdout).toBe('Imported 40,001 strings.\n');
  expect((await command(['export', '-n', 'copy'])).stdout).toBe(entryLines(strings));
  expect((await command(['namespaces'])).stdout).toMatch(/^copy +\w+ +40,001 +50,000/m);

  await command(['namespaces', 'drop', 'copy']);
  expect(JSON.parse((await command(['namespaces', '--json'])).stdout).namespaces).toHaveLength(1);
});

test('commands read gzip, and their messages name their own flags', async () => {
  const { command, send } = await connected();
  expect((await command(['import'], gzipSync(entryLines(['a'])))).stdout).toBe(
    'Imported 1 strings.\n',
  );
  expect((await command(['intern'], gzipSync('b\na\n'))).stdout).toBe('1\n0\n');
  const trailed = Buffer.concat([gzipSync('\n'), Buffer.from('\0more\n')]);
  for (const name of ['intern', 'import']) {
    expect((await command([name], trailed)).stderr).toContain('not valid gzip');
    expect(
      (await send('POST', `/v1/${name}`, trailed, { ...TEXT, 'content-encoding': 'gzip' })).json
        .code,
    ).toBe('INVALID_ENCODING');
    expect((await command([name], Buffer.from('\n"caf\xe9"\n', 'latin1'))).stderr).toMatch(
      /Line 2.*pass --encoding/,
    );
    expect((await command([name], '\n \r \n')).stderr).toMatch(/Line 2.*CR/);
  }
});

test('search pipes into delete, and compact erases', async () => {
  const { command, intern, export: dump } = await connected();
  await intern(['kept', ...words(25_000, 'junk.'), 'odd\nline', 'other']);
  const found = (await command(['search', 'junk.'])).stdout;
  expect(found).toBe(lines(words(25_000, 'junk.').sort()));
  expect((await command(['delete'], found)).stdout).toBe('Deleted 25,000 strings.\n');
  expect((await command(['search', '--ids', '--limit', '1'])).stdout).toBe('0\tkept\n');
  expect((await command(['search', 'odd'])).stderr).toMatch(/Id 25001.*-0/);
  await command(['delete', '-0'], (await command(['search', '-0', 'odd'])).bytes);
  expect((await command(['delete', '--ids'], '25002\n\n1\n')).stdout).toBe('Deleted 1 string.\n');
  expect((await command(['namespaces', 'compact', 'default'])).stdout).toMatch(
    /25,003 .* 25,002\n/,
  );
  expect(await dump()).toBe(entryLines(['kept', ...Array(25_002).fill(null)]));
});

test('every data command works on a directory, with no server', async () => {
  const directory = join(tempDirectory(), 'ids');
  const local = async (args, input) => {
    const { stdout, stderr } = await cli([...args, '--data-dir', directory], { input });
    return stdout + stderr;
  };
  expect(await local(['lookup'], 'a')).toContain('holds no internd store');
  expect(await local(['intern'], lines(words(200_000)))).toBe(lines(range(200_000)));
  expect(await local(['delete'], 'w1\n')).toBe('Deleted 1 string.\n');
  expect([await local(['lookup'], 'w1\nw2\n'), await local(['resolve'], '2\n')]).toEqual([
    '\n2\n',
    'w2\n',
  ]);
  expect(await local(['search', 'w199999'])).toBe('w199999\n');
  await local(['namespaces', 'create', 'copy']);
  expect(await local(['import', '-n', 'copy'], await local(['export']))).toBe(
    'Imported 200,000 strings.\n',
  );
  expect(await local(['namespaces'])).toMatch(/^copy .*200,000.*\ndefault /m);
  expect(await local(['import'], 'junk\n')).toMatch(/^internd: Line 1/);

  const server = await serve({ storage: { kind: 'file', directory } });
  expect(await server.lookup(['w1', 'w2'], 'copy')).toEqual([null, 2]);
  expect(await local(['intern'], 'a')).toContain('--url');
  const env = { INTERND_DATA_DIR: directory, INTERND_URL: server.url };
  expect((await cli(['lookup'], { input: 'w2', env })).stdout).toBe('2\n');
});
