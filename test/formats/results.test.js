import { expect, test } from 'vitest';
import { MIB } from '#dist/src/allocators/primitives/heap.js';
import { openTable } from '#dist/src/formats/open.js';
import { decodeStrings } from '#dist/src/wire/frames.js';
import { columnCommands } from '../helpers/columns.js';
import { all, cli, serve } from '../helpers/server.js';

const KNOWN = 'u\na\nb\nc\n';

// The flags, the input, the output, and how many cells are unknown. The ids of a, b and c are 0 to 2.
// prettier-ignore
const CASES = [
  ['-c u,v', 'u,v\na,x\nx,\n', 'u,v\n0,\n,\n', 2],
  ['-c u,v --unknown 7 --below 2', 'u,v\nb,c\nx,\n', 'u,v\n1,7\n7,\n', 2],
  ['-c u,v --unknown 7 --missing 8', 'u,v\n"",x\n,\n\n', 'u,v\n8,7\n8,8\n\n', 1],
  ['-c u --missing 0', 'u\nb\n\nc\n', 'u\n1\n0\n2\n', 0],
  ['-c u --unknown 7 --missing 8', '{"u":["x",null,""]}\n{"u":null}\n{}\n', '{"u":[7,8,8]}\n{"u":null}\n{}\n', 1],
  ['-c u,p.q --missing 8', '{"u":null,"p":{ }}\n{"p":{"r":1}}\n{"u":NaN,"p":{"q":"b"}}\n', '{"u":8,"p":{ "q":8}}\n{"p":{"r":1,"q":8},"u":8}\n{"u":8,"p":{"q":1}}\n', 0],
  ['-c u,w --suffix _id', 'Title\n"U";v;w\r\n"a";1;x\r\n\r\n;2;c', 'Title\n"U";U_id;v;w;w_id\r\n"a";0;1;x;\r\n\r\n;;2;c;2', 1],
  ['-c u --suffix _id', 'u\na\n\nx, y\n""\n', 'u,u_id\na,0\n\n"x, y",\n"",\n', 1],
  ['-c u --suffix _id', '# u v\na  b\nx  b\n', '# u u_id v\na 0  b\nx ""  b\n', 1],
  ['--no-header -c 2 --suffix _id', '# note\n1::b::5\n', '# note\n1::b::1::5\n', 0],
  ['-c u,p.q --suffix _id', '{"u": ["a", ""], "p": [{"q": "x"}]}\n{"u":null}\n', '{"u": ["a", ""],"u_id": [0, null], "p": [{"q": "x","q_id": null}]}\n{"u":null,"u_id":null}\n', 1],
  ['-c u --suffix _id --missing 8', '{"u":"b"}\n{"v":1}\n', '{"u":"b","u_id":1}\n{"v":1,"u_id":8}\n', 0],
];

test('unknown strings and missing values get the ids asked for, in place or beside', async () => {
  const { encode } = (await columnCommands())();
  await encode(KNOWN, '-c u');
  for (const [flags, input, text, unknownCells] of CASES)
    expect(await encode(input, `${flags} --known-only`), input).toMatchObject({
      text,
      unknownCells,
      said: '',
    });
});

test('an output has every row, and no text among its ids', async () => {
  const { encode } = (await columnCommands())();
  expect((await encode('{"u":"a"}\n{"u":""}\n', '-c u')).text).toBe('{"u":0}\n{"u":null}\n');
  expect(await encode('u\nx\na\n', '-c u --known-only')).toMatchObject({
    text: 'u\n""\n0\n',
    said: expect.stringMatching(/^Line 2 .*--unknown/),
  });
});

test('an integer in JSON has the id that it has in CSV, and decode takes --suffix', async () => {
  const { encode, decode } = (await columnCommands())();
  await encode('u\n-7\n12345678901234567890\n', '-c u');
  const { text } = await encode('{"u":[12345678901234567890,-7,"-7"]}\n', '-c u --as-text');
  expect(text).toBe('{"u":[1,0,0]}\n');
  expect((await decode('{"u":0}\n', '-c u --suffix _s')).text).toBe('{"u":0,"u_s":"-7"}\n');
  expect((await decode('u,v\n0,\n', '-c u,v --suffix _s')).text).toBe('u,u_s,v,v_s\n0,-7,,\n');
});

test('the command says how many cells were unknown', async () => {
  const { url, intern } = await serve();
  await intern(['a', 'b']);
  const args = [
    'encode',
    '-c',
    'u',
    '--url',
    url,
    '--known-only',
    '--unknown',
    '0',
    '--below',
    '1',
  ];
  expect(await cli([...args, '--strict'], { input: KNOWN })).toMatchObject({
    status: 0,
    stdout: 'u\n0\n0\n0\n',
    stderr: 'internd: 2 cells were unknown.\n',
  });
});

test('ids that stand for long strings are decoded in small pieces, and in order', async () => {
  const { encode, decode } = (await columnCommands())();
  const strings = ['a', 'b'.repeat(10_000)];
  await encode(`u\n${strings.join('\n')}\n`, '-c u');
  // The short strings come first, so that the requests have grown by the time the long ones do.
  const ids = [...Array(3000).fill(0), ...Array(2500).fill(1), 0];
  const rows = (cell) => ids.map((id, row) => `${cell(id)},${row}\n`).join('');
  const { text, largestPiece } = await decode(`u,n\n${rows(String)}`, '-c u');
  expect(text === `u,n\n${rows((id) => strings[id])}`).toBe(true);
  expect(largestPiece).toBeLessThan(9 * MIB);
  expect((await decode(`u,n\n${rows(String)}9,0\n`, '-c u')).said).toMatch(/^Line 5503: No string/);
});

test('a table gives the cells of its rows, with their lines', async () => {
  const columns = ['id', 's'].map((name, group) => ({ name, group }));
  const plan = { operation: 'intern', columns, csv: { hasHeader: true }, warn: expect.unreachable };
  const rowsOf = async (text) => {
    const table = await openTable({ chunks: [Buffer.from(text)] }, plan);
    return (await all(table.cells())).flatMap((cells) => {
      const [ids, strings] = cells.columns.map((column) => decodeStrings(column, cells.rows));
      return [...cells.lines].map((line, row) => `${line} ${ids[row]} ${strings[row]}`);
    });
  };
  expect(await rowsOf('id,s\n1,"a\nb"\n\n,\n2,""\n3,\n')).toEqual(['2 1 a\nb', '6 2 ', '7 3 null']);
  expect(await rowsOf('{"s":"","id":1}\n\n{"id":null}\n')).toEqual(['1 1 ', '3 null null']);
  await expect(rowsOf('{"id":1,"s":["a"]}\n')).rejects.toThrow(/^Line 1: .*array/);
});
