import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { zstd } from '#dist/src/wire/text/zstd.js';
import { cli, serve, tempDirectory } from '../helpers/server.js';

const EDGES = '--no-header -c 1,2';

/** Each case has a namespace of its own. */
async function commands() {
  const api = await serve();
  let count = 0;
  return (flags) => {
    const shared = ['--url', api.url, '-n', `case${count++}`, ...flags.split(' ')];
    const run =
      (name) =>
      (input, more = []) =>
        cli([name, ...shared, ...more], { input });
    return { encode: run('encode'), decode: run('decode') };
  };
}

test('files as people have them are read rightly, with no warning, and come back', async () => {
  const withFlags = await commands();
  const cases = [
    [EDGES, '70  81\n 81\t 9 \n', '0  1\n 1\t 2 \n'],
    [
      EDGES,
      "ann bo {'weight': 3, 'kind': 'x'}\nbo cy {}\n",
      "0 1 {'weight': 3, 'kind': 'x'}\n1 2 {}\n",
    ],
    [EDGES, '% sym unweighted\n% 2 3 3\n7 8\n', '% sym unweighted\n% 2 3 3\n0 1\n'],
    [EDGES, '1::1193::5\n2::Star Wars: IV::3\n', '0::1::5\n2::3::3\n'],
    [`${EDGES} --comment none`, 'a\tb\n#cats\t#dogs\n', '0\t1\n2\t3\n'],
    [`${EDGES} --quote none`, '"Ann"@en\t"b\nc\td"\n', '0\t1\n2\t3\n'],
    [`${EDGES} --escape backslash`, '1,"Ann \\"Red\\" Lee"\n', '0,1\n'],
    [`${EDGES} --trim`, 'ann, "Lee, Bo", 3\n', '0, 1, 3\n'],
    ['-c title --ragged', 'title,user\n10,000 Miles,bo\n', 'title,user\n0,000 Miles,bo\n'],
    ['-c src,dst', 'src  dst\n"a b"  c\n', 'src  dst\n0  1\n'],
    ['-c "","a,b",#3', ',"a,b",x,x\np,q,r,s\n', ',"a,b",x,x\n0,1,2,s\n'],
    [
      '-c user,page.url',
      '{"page": {"url": "é\\n"}, "n": 12345678901234567890, "user": ["a", null]}\r\n\r\n{"user":null}',
      '{"page": {"url": 0}, "n": 12345678901234567890, "user": [1, null]}\r\n\r\n{"user":null}',
    ],
  ];
  for (const [flags, text, ids] of cases) {
    const { encode, decode } = withFlags(flags);
    expect(await encode(text), text).toMatchObject({ status: 0, stdout: ids, stderr: '' });
    expect((await decode(ids)).stdout).toBe(text);
  }
});

test('what could be misread is refused, or warned of, with the flag that settles it', async () => {
  const withFlags = await commands();
  const framed = Buffer.from(await zstd(Buffer.from('a b\n'.repeat(9))));
  const cases = [
    [EDGES, 'a\tb\n#cats\t#dogs\n', 0, /Line 2 .*--comment none/],
    [EDGES, 'a\t"b\nc\td\ne\tf"\n', 1, /Line 1: .*--quote none/],
    [EDGES, '1,"Ann \\"Red\\" Lee"\n', 1, /Line 1: .*--escape backslash/],
    [EDGES, 'ann, "Lee, Bo", 3\n', 1, /Line 1: .*--trim/],
    [EDGES, 'a b\nNew York Boston\n', 1, /Line 2: .*--ragged/],
    [EDGES, '1 2 0,5\n', 1, /comma or by space/],
    ['-c user', 'title,user\n10,000 Miles,bo\n', 1, /Line 2: .*--ragged/],
    ['-c user', 'title,user\na,b\ntitle,user\n', 0, /Line 3 repeats the header/],
    ['-c user', '{"user":"a"}\n{"user":7}\n', 1, /Line 2: .*number/],
    ['-c user', '{"user":"a"}\n{"user":"b",}\n', 1, /Line 2: .*key/],
    ['-c usr', '{"user":"a"}\n', 0, /No row has a field named "usr"/],
    [EDGES, Buffer.from('fd377a585a00000400', 'hex'), 1, /xz/],
    [EDGES, framed.subarray(0, -2), 1, /zstd .*cut short/],
    [EDGES, Buffer.concat([framed.subarray(0, -4), Buffer.alloc(4)]), 1, /zstd .*checksum/i],
  ];
  for (const [flags, text, status, cause] of cases)
    expect(await withFlags(flags).encode(text), String(text)).toMatchObject({
      status,
      stderr: expect.stringMatching(cause),
    });
});

test('an unseen string between runs of spaces keeps its place', async () => {
  const { encode, decode } = (await commands())(EDGES);
  await encode('a  b\n');
  const { stdout } = await encode('new  b  0\n', ['--known-only']);
  expect([stdout, (await decode(stdout)).stdout]).toEqual(['""  1  0\n', '""  b  0\n']);
});

test('a dry run tells how a file is read, and changes nothing', async () => {
  const cwd = tempDirectory();
  const encode = (input, ...more) =>
    cli(['encode', '-c', 'src,dst', '--data-dir', 'ids', ...more], { cwd, input });
  expect((await encode('src;dst\na;"b;c"\na;d\n', '--dry-run')).stdout).toMatch(
    /delimiter semicolon.*\n {2}\["a","b;c"\]\n.*\ndefault: 3 new strings, 0 known\n$/,
  );
  expect(readdirSync(cwd)).toEqual([]);
  await encode('src,dst\na,b\n');
  for (const input of ['src,dst\na,c\nc,a\n', '{"src":"c","dst":"a"}\n'])
    expect((await encode(input, '--dry-run')).stdout).toContain('1 new strings, 1 known');
});

test('several files are taken in order, and all appear or none does', async () => {
  const cwd = tempDirectory();
  const put = (path, bytes) => writeFileSync(join(cwd, 'in', path), bytes);
  for (const day of ['day=1', 'day=2']) mkdirSync(join(cwd, 'in', day), { recursive: true });
  put('_SUCCESS', '');
  put('day=1/empty.jsonl', '');
  put('day=1/part.csv.zst', await zstd(Buffer.from('user,n\nann,1\n')));
  put('day=2/part.jsonl', `${'{"user":"bo"}\n'.repeat(99_000)}{"user":`);
  const run = (...args) => cli([...args, '-c', 'user', '--data-dir', 'ids'], { cwd });
  expect(await run('encode', 'in', '-o', 'out')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/part.jsonl: Line 99001/),
  });
  expect(existsSync(join(cwd, 'out'))).toBe(false);
  put('day=2/part.jsonl', '{"user":["bo","ann"]}\n');
  await run('encode', 'in', '-o', 'out');
  expect(readFileSync(join(cwd, 'out/day=2/part.jsonl'), 'utf8')).toBe('{"user":[1,0]}\n');
  expect((await run('decode', 'out/day=1/part.csv.zst')).stdout).toBe('user,n\nann,1\n');
});

test('the server takes a body in zstd', async () => {
  const { url } = await serve();
  const body = await zstd(Buffer.from('a\nb\n'));
  const post = (bytes) =>
    fetch(`${url}/v1/intern`, {
      method: 'POST',
      body: bytes,
      headers: { 'content-type': 'text/plain', 'content-encoding': 'zstd' },
    });
  expect(await (await post(body)).text()).toBe('0\n1\n');
  expect((await (await post(body.subarray(0, -1))).json()).code).toBe('INVALID_ENCODING');
});
