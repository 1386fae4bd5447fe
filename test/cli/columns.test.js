import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { zstd } from '#dist/src/wire/text/zstd.js';
import { range } from '../helpers/random.js';
import { cli, serve, tempDirectory } from '../helpers/server.js';

const CLEAN = 'src,dst,weight\nżółw,NA,1.50\nNA,"a,b",007\n\n,null,"x"\n"two\nlines",5" disk,\n';
const ENCODED = 'src,dst,weight\n0,1,1.50\n1,2,007\n\n,3,"x"\n4,5,\n';

const SKIPPED_FRAME = Buffer.from('5a2a4d1802000000abcd', 'hex');

async function connected(config) {
  const api = await serve(config);
  const command =
    (name) =>
    (input, flags = '--columns src,dst') =>
      cli([name, '--url', api.url, ...flags.split(' ')], { input });
  return { ...api, encode: command('encode'), decode: command('decode') };
}

test('a table goes to ids and back with no server, and a server then has the same ids', async () => {
  const cwd = tempDirectory();
  const rows = range(200_000).map((row) => `n${row >> 1},"a ""${row % 7}""",n${row}\r\n`);
  const text = `src,note,dst\r\n${rows.join('')}`.trimEnd();
  writeFileSync(join(cwd, 'edges.csv'), text);
  const flags = ['--columns', 'dst,src', '--data-dir', 'ids'];
  expect(
    await cli(['encode', 'edges.csv', '--output', 'out.csv.gz', ...flags], { cwd }),
  ).toMatchObject({ status: 0, stdout: '', stderr: '' });
  expect(gunzipSync(readFileSync(join(cwd, 'out.csv.gz'))).toString()).toBe(
    text.replace(/n(?=\d)/g, ''),
  );
  expect((await cli(['decode', 'out.csv.gz', ...flags], { cwd })).stdout).toBe(text);
  expect(
    await (
      await serve({ storage: { kind: 'file', directory: join(cwd, 'ids') } })
    ).lookup(['n199999']),
  ).toEqual([199_999]);
});

test('a table gets the same ids however it was saved, and the rest passes through', async () => {
  const { encode, decode, info } = await connected();
  expect((await encode(CLEAN)).stdout).toBe(ENCODED);
  expect((await decode(ENCODED)).stdout).toBe(CLEAN.replace('5" disk', '"5"" disk"'));
  const delimited = (mark) => (text) => text.replace(/,(?!b)/g, mark);
  const rewrites = [
    ...[';', '\t', '|'].map(delimited),
    ...['\r\n', '\r'].map((ending) => (text) => text.replace(/\n(?!lines)/g, ending)),
    (text) => text.trimEnd(),
    (text) => text.replace(/\n(?!lines|\n)/g, ',\n'),
    (text) => `"Edges, 2024\nExported by us, today\n\n${text}`,
    (text) => `sep=;\n${delimited(';')(text)}`,
    (text) => text.replace('src,dst', ' SRC ,"Dst"'),
  ];
  for (const rewrite of rewrites)
    expect((await encode(rewrite(CLEAN))).stdout).toBe(rewrite(ENCODED));
  for (const saved of [
    `\ufeff${CLEAN}`,
    iconv.encode(CLEAN, 'utf-16be', { addBOM: true }),
    gzipSync(CLEAN),
    Buffer.concat([
      await zstd(Buffer.from(CLEAN).subarray(0, 16)),
      SKIPPED_FRAME,
      await zstd(Buffer.from(CLEAN).subarray(16)),
    ]),
  ]) {
    expect((await encode(saved)).stdout).toBe(ENCODED);
  }
  expect(
    (await encode(iconv.encode(CLEAN, 'cp1250'), '--columns src,dst --encoding cp1250')).stdout,
  ).toBe(ENCODED);
  expect((await info()).strings).toBe(6);
});

test('columns go by number, to namespaces of their own, or only where they are known', async () => {
  const { encode, decode, put, info, resolve } = await connected({ maxBatch: 3 });
  await put('items', { maxStrings: 99 });
  const list = '# From, to; "x\na\tb\nb\tb\n#c\td\n"#e"\ta\nf g\tb\n';
  const flags = '--no-header --columns 1=users,2=items';
  const { stdout } = await encode(list, flags);
  expect(stdout).toBe('# From, to; "x\n0\t0\n1\t0\n#c\td\n2\t1\n3\t0\n');
  expect([(await decode(stdout, flags)).stdout, (await info('items')).maxStrings]).toEqual([
    list,
    99,
  ]);
  expect((await encode('b new\nnew a\n', `${flags} --known-only`)).stdout).toBe('1 \n 1\n');
  expect((await encode('name\nSmith, John\n', '--columns name')).stdout).toBe('name\n0\n');
  expect([await resolve([0]), (await info('users')).strings]).toEqual([['Smith, John'], 4]);
});

test.each([
  ['encode', Buffer.from('src,dst\na,b\ncaf\xe9,b\n', 'latin1'), /Line 3.*--encoding/],
  ['encode', 'src,dst\n"a\nb",c\nd\n', /Line 4: The row has 1 cell/],
  ['encode', 'src,dst\na,b\nc,"d\ne,f\n', /Line 3: .*never closes/],
  ['encode', 'src,dst\na,"b\nc,"d"\n', /Line 2: .*quote/],
  ['encode', 'src,dst\na,b\nc\rd,e\n', /Line 3/],
  [
    'encode',
    `src,dst\n${'a,b\n'.repeat(200_000)}a,${'x'.repeat(70_000)}\n`,
    /Line 200002: The string is over/,
  ],
  ['encode', `src,dst\na,b\n"${'x\n'.repeat(9e6)}`, /Line 3: .*16 MiB/],
  ['encode', 'Title\nsrc;to;weight\na;b;c\n', /no column "dst".*"src", "to", "weight"/],
  ['encode', 'Src,dst,SRC\n', /more than one column/],
  ['encode', 'src,dst\nr1,a,b\nr2,a,b\n', /one cell fewer/],
  ['encode', 'a,b;c\nd,e;f\ng,h;i\n', /comma or by semicolon/, '--no-header --columns 1,2'],
  ['decode', 'src,dst\n0,\n0,77\n', /Line 3: No string has/],
  ['decode', 'src,dst\n0.0,1.5\n', /Line 2: This is not an id/],
  ['decode', 'src,dst\n0,1\n', /Line 2: .*not UTF-8/],
])(
  'a bad file is refused by its line, and leaves no output (%#)',
  async (name, input, cause, flags = '--columns src,dst') => {
    const api = await connected();
    const directory = tempDirectory();
    await api.intern(['a', { base64: '/w==' }]);
    const { status, stderr } = await api[name](input, `${flags} --output ${directory}/out.csv`);
    expect([status, stderr, readdirSync(directory)]).toEqual([1, expect.stringMatching(cause), []]);
  },
);

test('a space beside a delimiter is kept, with one warning', async () => {
  const { encode, resolve } = await connected();
  expect(await encode('src,dst,note\n" a",b, x\na, b,\nb ,a,\n')).toMatchObject({
    stdout: 'src,dst,note\n0,1, x\n2,3,\n4,2,\n',
    stderr: expect.stringMatching(/^internd: Line 3 has a space .*\n$/),
  });
  expect(await resolve([0, 3, 4])).toEqual([' a', ' b', 'b ']);
});

test('decode is exact and warns once of formulas, or keeps them as text', async () => {
  const { intern, decode } = await connected();
  await intern(['-5', '=1+1', '@a"b']);
  const ids = 'src,dst\n0,0\n1,2\n';
  expect(await decode(ids)).toMatchObject({
    stdout: 'src,dst\n-5,-5\n=1+1,"@a""b"\n',
    stderr: expect.stringMatching(/^internd: Line 3 .*--spreadsheet.*\n$/),
  });
  expect(await decode(ids, '--columns src,dst --spreadsheet')).toMatchObject({
    stdout: `src,dst\n-5,-5\n"'=1+1","'@a""b"\n`,
    stderr: '',
  });
});
