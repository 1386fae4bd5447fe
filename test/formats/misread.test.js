import { expect, test } from 'vitest';
import { openTable } from '#dist/src/formats/open.js';
import { columnCommands } from '../helpers/columns.js';

const EDGES = '--no-header -c 1,2';
const VISITS = 'mon,ann,cup,/a\ntuebo,lamp,/b\nwed,cy,pen,/c\n';

// The flags, the input, the warning, and a flag that settles it with the output that it then gives.
// prettier-ignore
const AMBIGUOUS = [
  ['-c user,item', `day,user,item,url\n${VISITS}`, /^Line 3 has fewer cells.*--ragged/, '--ragged', 'day,user,item,url\nmon,0,1,/a\ntuebo,2,3\nwed,4,5,/c\n'],
  ['--no-header -c 2', VISITS, /^Line 2 has fewer cells.*--ragged/, '--ragged', 'mon,0,cup,/a\ntuebo,1,/b\nwed,2,pen,/c\n'],
  ['-c a', 'a,b\nx,y\nTotal: 1\n', /^Line 3 has fewer cells/, '--ragged', 'a,b\n0,y\n1\n'],
  [`${EDGES} -d :`, '7::310::5\n', /pairs.*--delimiter '::'/, '-d ::', '0::1::5\n'],
  ['--no-header -c 1,3 -d :', '7::310::5\n', /pairs/, '--ragged', '0::1::5\n'],
  [EDGES, 'a||b||c\n', /--delimiter '\|\|'/, '-d ||', '0||1||c\n'],
  [EDGES, 'a,,b,c\n', /^Column 2 is empty/, '--ragged', '0,,b,c\n'],
  ['--no-header -c 1', 'a,b\nc,d\ne\n', /one cell.*--delimiter comma/, '-d tab', '0\n1\n2\n'],
  ...['"src","dst"\n', '\ufeffsrc,dst\n', 'Src,DST,', 'dst,src\r\n'].map((again) => [
    '-c src', `src,dst,\na,b\n${again}`, /^Line 3 repeats the header.*--header-line/, '--header-line 1',
  ]),
  ['-c tag', 'tag\nred\n"tag"\n', /^Line 3 repeats the header/, '--header-line 1', 'tag\n0\n1\n'],
  ['-c tag', 'tag\nred\nblue,tag\nx,y\n', /^Line 3 is taken for the header.*--header-line/, '--header-line 1', 'tag\n0\n1\n2\n'],
  ['-c tag', 'id,name\n1,tag\n2,b\n', /^Line 2 is taken for the header.*line 1 above/, '--header-line 2', 'id,name\n1,tag\n2,0\n'],
  ['-c u', 'u\na\n""\n', /^Line 3 has only an empty cell.*--missing/, '--missing 9', 'u\n0\n9\n'],
  ['-c u', '{"u":"a"}\n{"u": ""}\n', /^Line 2 has an empty string.*--missing/, '--missing 9', '{"u":0}\n{"u": 9}\n'],
  ['-c a,b', 'a,b,n\r\nx,y,1\r\nTotal,,"1,200.5"\r\n', /^Line 3 looks like a row of totals/, '--ragged'],
  ['-c u,v', '{"u":"a"}\n', /^No row has a field named "v"/],
];

test('what may be misread is warned of, stops --strict before any id, and has a flag', async () => {
  const fresh = await columnCommands();
  for (const [flags, input, warning, remedy, text] of AMBIGUOUS) {
    const said = expect.stringMatching(warning);
    expect(await fresh().encode(input, flags), input).toMatchObject({
      said,
      text: expect.any(String),
    });
    const { encode } = fresh();
    expect(await encode(input, `${flags} --strict`), input).toEqual({ said, isRefused: true });
    expect((await encode('k\nfirst\n', '-c k')).text, input).toBe('k\n0\n');
    if (remedy)
      expect(await fresh().encode(input, `${flags} --strict ${remedy}`), input).toMatchObject({
        text: text ?? expect.any(String),
      });
  }
});

test('--strict keeps a place far into a file from the store', async () => {
  const { encode } = (await columnCommands())();
  const rows = `${'x'.repeat(999)},y,z\n`.repeat(600);
  expect((await encode(`a,b,c\n${rows}junk,y\n`, '-c a --strict')).said).toMatch(/^Line 602 /);
  expect((await encode('a,b\njunk,y\n', '-c a --known-only')).text).toBe('a,b\n,y\n');
});

// prettier-ignore
const CLEAR = [
  ['-c tag', 'tag\nred\nblue,tag\n', 'tag\n0\n1\n'],
  ['-c tag', 'tag\nred\nblue,tag\ngreen\n', 'tag\n0\n1\n2\n'],
  ['-c tag', 'Tag\n\nid,tag\n1,red\n', 'Tag\n\nid,tag\n1,0\n'],
  ['-c tag', 'Tag\nid,tag\n1,red\n', 'Tag\nid,tag\n1,0\n'],
  ['-c a', 'a,b,\nx,y\n\n \n,\nz,\n', 'a,b,\n0,y\n\n \n,\n1,\n'],
  ['-c b', 'a,b,c\nx,,z\n', 'a,b,c\nx,,z\n'],
  ['-c ab', 'ab,c\nba,c\na,bc\nab,ab\n', 'ab,c\n0,c\n1,bc\n2,ab\n'],
  ['-c a', '"a","b"\n"x",""\n"",""\n', '"a","b"\n0,""\n,""\n'],
  ['-c a --header-line 5', 'p,q\nr,s\nt,u\nv,w\na,b\nx,y\n', 'p,q\nr,s\nt,u\nv,w\na,b\n0,y\n'],
  ['-c a', 'a,b\nx,y\ntotal,recall 2\n', 'a,b\n0,y\n1,recall 2\n'],
  [EDGES, '"a,b"::c::5\n', '0::1::5\n'],
  ['-c a', '', ''],
  ['-c a --suffix _id', '\n', '\n'],
];

test('what is not ambiguous is read with no warning', async () => {
  const fresh = await columnCommands();
  for (const [flags, input, text] of CLEAR)
    expect(await fresh().encode(input, flags), input).toMatchObject({ text, said: '' });
});

// prettier-ignore
const REFUSED = [
  ['-c a', `a,b,c\n${'ann, "Lee, Bo", 3\n'.repeat(3)}`, /^Line 2: A space is between.*--trim/],
  [EDGES, 'ann, "Lee, Bo", 3\n'.repeat(3), /^Line 1: A space is between.*--trim/],
  ['-c user', 'id, "last, first", user\n1,x,y,z\n', /^Line 1: A space is between/],
  ['-c a', "a,b\nx,'Lee, Bo'\ny,'Ng, Al'\n", /^Line 2: .*--quote "'"/],
  ['-c a', "'a','b'\n", /no column "a".*--quote "'"/],
  ['-c a', 'a,b\nx,Lee\\, Bo\ny,Ng\\, Al\n', /backslash/],
  ['-c a', 'a:b\nx:y\n', /no column "a".*--delimiter/],
  ['-c b', '"a,b\nx,y\n', /^Line 1: A quote opens here, and never closes/],
  [EDGES, 'a,"b\nc,d\n', /^Line 1: A quote opens here, and never closes/],
  ['-c a', 'p,q\nr,s\nt,u\na,b\nx,y\n', /--header-line 4/],
  ['-c a --header-line 3', 'a\n', /^Line 3 .*--header-line/],
  ['-c u', '{\n  "u": "a"\n}\n', /over several lines/],
  ['-c u', '{"u": 7}\n', /^Line 1: .*--as-text/],
  ['-c u --as-text', '{"u": 7.5}\n', /not written as an integer/],
  ['-c u', '{"u": true}\n', /boolean/],
  ['-c u --suffix _id', 'u,U_ID\na,1\n', /has a column "u_id" already/],
  ['-c u --suffix _id', '{"u":"a"}\n{"u_id":1}\n', /^Line 2: .*--suffix/],
];

test('an empty file that is not a part of a table is warned of', async () => {
  const said = [];
  const plan = { columns: [], csv: { hasHeader: true }, warn: (message) => said.push(message) };
  for (const path of ['in/part-00000.csv', 'export.csv'])
    await openTable({ chunks: [], path }, plan);
  expect(said).toEqual([expect.stringMatching(/is empty.*--format/)]);
});

test('a refusal names its true cause', async () => {
  const fresh = await columnCommands();
  for (const [flags, input, cause] of REFUSED)
    expect(await fresh().encode(input, flags), input).toEqual({
      said: expect.stringMatching(cause),
      isRefused: true,
    });
});
