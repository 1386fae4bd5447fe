import { expect, test } from 'vitest';
import { apiAt } from '../helpers/api.js';
import { exampleOf, operationsOf } from '../helpers/openapi.js';
import { cli, eventually, spawnServer } from '../helpers/server.js';

const linesOf = ({ output }) =>
  output
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

async function serveWithToken() {
  const { url, process } = await spawnServer('--ephemeral', '--workers', '1', '--token', 'hush');
  return { ...apiAt(url, { authorization: 'Bearer hush' }), process };
}

test("the log has each change and the stop, with counts and the token's name, and no string", async () => {
  const api = await serveWithToken();
  await api.put('users', { maxStrings: 50 });
  await api.intern(['hush-a', 'hush-b', 'hush-c'], 'users');
  await api.delete({ strings: ['hush-a', 'hush-b', 'hush-z'] }, 'users');
  await api.compact('users');
  await api.ok('POST', '/v1/namespaces/users/skip', { count: 7 });
  await api.ok('POST', '/v1/import?namespace=users', '{"id":10,"string":"hush-d"}');
  await api.send('POST', '/v1/import?namespace=users', '{"id":10,"string":"hush-e"}');
  await api.drop('users');
  expect(await api.metric('internd_build_info', `node="${process.versions.node}"`)).toBe(1);
  expect(await api.process.stop()).toBe(0);

  const by = { namespace: 'users', token: '--token' };
  expect(linesOf(api.process).filter(({ token, namespace }) => token || !namespace)).toMatchObject([
    { event: 'ready', namespaces: 1, strings: 0 },
    { event: 'settings', ...by, created: true, maxStrings: 50, maxBytes: null },
    { event: 'delete', ...by, count: 2 },
    { event: 'compact', ...by, strings: 3, deleted: 2 },
    { event: 'skip', ...by, count: 7, strings: 10 },
    { event: 'import', ...by, count: 1 },
    { event: 'import', ...by, code: 'IMPORT_CONFLICT' },
    { event: 'drop', ...by, strings: 11, deleted: 9 },
    { event: 'stopping', cause: 'SIGTERM' },
    { event: 'stop', created: 3 },
  ]);
  expect(api.process.output).not.toContain('hush');
});

test('every operation that needs admin access is logged', async () => {
  const api = await serveWithToken();
  const all = operationsOf((await api.ok('GET', '/openapi.json')).json);
  const changes = all.filter((each) => each['x-access'] === 'admin').map(exampleOf);
  for (const { method, url, body, headers } of changes) await api.ok(method, url, body, headers);
  await api.process.stop();
  expect(changes.length).toBeGreaterThan(4);
  expect(linesOf(api.process).filter(({ token }) => token)).toHaveLength(changes.length);
});

test('creating a namespace with the command logs one line, and no warning', async () => {
  const { url, process } = await spawnServer('--ephemeral', '--workers', '1');
  await cli(['namespaces', 'create', 'users', '--url', url]);
  await process.stop();
  const lines = linesOf(process).filter(({ namespace }) => namespace);
  expect(lines).toMatchObject([{ event: 'settings', created: true }]);
});

test('expiry and the compaction that follows it have an event and counts, and no token', async () => {
  const api = await serveWithToken();
  const strings = Array.from({ length: 200 }, (_, at) => `hush-${at}`.padEnd(10_000, `${at}.`));
  await api.intern(strings);
  await api.put('default', { expireAfterSeconds: 1 });
  const upkeep = () => linesOf(api.process).filter(({ token, namespace }) => namespace && !token);
  const ofTable = () => upkeep().find(({ part }) => part === 'table');
  await eventually(() => expect(ofTable()).toBeDefined());
  expect(upkeep()).toContainEqual(expect.objectContaining({ event: 'expire', count: 200 }));
  expect(ofTable()).toMatchObject({ event: 'compact', namespace: 'default', deleted: 200 });
  expect(ofTable().freedBytes).toBeGreaterThan(0);
  expect(api.process.output).not.toContain('hush');
});
