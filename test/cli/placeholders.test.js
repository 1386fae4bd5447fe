import { expect, test } from 'vitest';
import { cli, serve } from '../helpers/server.js';

const INPUT = 'u,n\nann,1\n,2\nbo,3\n';

async function setUp() {
  const { url, intern } = await serve();
  const encode = (flags) =>
    cli(['encode', '-c', 'u', '--url', url, ...flags.split(' ')], { input: INPUT });
  return { encode, intern };
}

test('encode warns before a new string can get the id of --missing', async () => {
  const { encode } = await setUp();
  const warning = /^internd: The namespace "default" has not given the id 1 yet.*\n$/;
  expect((await encode('--missing 1 --dry-run')).stderr).toMatch(warning);
  expect(await encode('--missing 1 --strict')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(warning),
  });
  // The warning comes again, so --strict has interned nothing.
  expect(await encode('--missing 1')).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(warning),
  });
});

test('--missing takes the id of a placeholder, or one that no string can reach', async () => {
  const { encode, intern } = await setUp();
  await intern(['<missing>']);
  for (const id of [3, 0])
    expect(await encode(`--missing ${id} --strict`)).toMatchObject({
      status: 0,
      stdout: `u,n\n1,1\n${id},2\n2,3\n`,
      stderr: '',
    });
});

test('a dry run does not count a string from --below on as known', async () => {
  const { encode, intern } = await setUp();
  await intern(['ann', 'bo']);
  expect((await encode('--known-only --below 1 --dry-run')).stdout).toMatch(/, 1 known\n$/);
});
