import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { TEXT } from '../helpers/api.js';
import { range } from '../helpers/random.js';
import { cli, spawnServer, tempDirectory } from '../helpers/server.js';

const idLines = (count) => Buffer.from(`${range(count).join('\n')}\n`);

async function expectSame(api, operation, body, expected) {
  const { bytes } = await api.ok('POST', `/v1/${operation}`, body, TEXT);
  expect(bytes.equals(expected)).toBe(true);
}

test('wamerican-insane comes back byte for byte, also after kill -9', async () => {
  const list = readFileSync('/usr/share/dict/american-english-insane');
  const ids = idLines(list.toString().split('\n').length - 1);
  const directory = tempDirectory();
  const first = await spawnServer('--data-dir', directory);
  await expectSame(first, 'intern', list, ids);
  await expectSame(first, 'resolve', ids, list);
  await first.process.stop('SIGKILL');
  await expectSame(await spawnServer('--data-dir', directory), 'resolve', ids, list);
});

test('wpolish, and keys that are not UTF-8, keep their ids through export and import', async () => {
  const whole = readFileSync('/usr/share/dict/polish');
  // The soak takes all of its 60 MB.
  const list = process.env.TEST_SOAK ? whole : whole.subarray(0, whole.indexOf('\n', 8e6) + 1);
  const count = list.toString().split('\n').length - 1;
  const odd = [{ base64: '/w==' }, { base64: 'wyg=' }, { base64: 'AP8K' }, '\ud800'];
  const from = await spawnServer('--data-dir', tempDirectory());
  await expectSame(from, 'intern', list, idLines(count));
  await from.intern(odd);

  const to = await spawnServer('--data-dir', tempDirectory());
  const input = (await cli(['export', '--url', from.url])).bytes;
  expect((await cli(['import', '--url', to.url], { input })).status).toBe(0);
  await expectSame(to, 'lookup', list, idLines(count));
  expect(await to.lookup(odd)).toEqual(range(odd.length, count));
});
