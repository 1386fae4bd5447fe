import { execSync } from 'node:child_process';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { apiAt } from '../helpers/api.js';
import { words } from '../helpers/random.js';
import { cli, eventually, FAULTY_WORKER, serve, tempDirectory } from '../helpers/server.js';

const QUIET = ['--disable-background-networking', '--disable-component-update', '--disable-quic'];

let browser;
beforeAll(async () => {
  const executablePath = execSync('command -v chromium').toString().trim();
  browser = await chromium.launch({ executablePath, args: QUIET });
});
afterAll(() => browser?.close());

/** A page that may load nothing from elsewhere, and may have no script or policy error. */
async function open(url, options) {
  const page = await browser.newPage(options);
  const problems = [];
  const isOutside = ({ origin }) => origin !== new URL(url).origin;
  await page.route(isOutside, (route) => problems.push(route.request().url()) && route.abort());
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => {
    const isRefusal = /status of 40[019]|ERR_CONNECTION/.test(message.text());
    if (message.type() === 'error' && !isRefusal) problems.push(message.text());
  });
  onTestFinished(async () => {
    await page.close();
    expect(problems).toEqual([]);
  });
  await page.goto(url);
  return page;
}

const shows = (locator, text) =>
  eventually(async () => expect(await locator.innerText()).toMatch(text));

const overflows = (page) => page.evaluate(() => document.documentElement.scrollWidth > innerWidth);

async function ask(page, button, text) {
  await page.getByLabel('Try it').fill(text);
  await page.getByRole('button', { name: button }).click();
}

test('the box interns, resolves and searches, and strings stay text', async () => {
  const api = await serve();
  await api.intern([...words(60), { base64: '/w==' }]);
  const page = await open(api.url);
  const entries = page.locator('#entries');
  const markup = '<img src=x onerror=alert(1)>';

  await ask(page, 'Intern', `${markup}\nw7\n`);
  await shows(entries, `61\t${markup}\n7\tw7`);
  expect(await entries.locator('img').count()).toBe(0);
  await ask(page, 'Resolve', '60, 99');
  await shows(entries, /60\t.*\/w==\n99\tno such id/);
  await ask(page, 'Search', 'w');
  await page.getByRole('button', { name: 'More' }).click();
  await eventually(async () => expect(await entries.locator('tr').count()).toBe(60));
  await api.put('default', { maxStrings: 1 });
  await ask(page, 'Intern', 'past');
  await shows(page.locator('#outcome'), 'past its quota');
  page.removeAllListeners('console');
  const injection = page.evaluate(() => (document.body.innerHTML = '<b>'));
  await expect(injection).rejects.toThrow('TrustedHTML');
  await api.close();
  await shows(page.locator('#status'), 'No connection');
});

test.each([
  ['light', 1400],
  ['dark', 360],
])('the charts follow the server, in %s at %i pixels', async (colorScheme, width) => {
  const api = await serve({ allocator: 'smp', scratchAllocator: 'arena' }, FAULTY_WORKER);
  await api.put('labels', { maxStrings: 200 });
  const page = await open(api.url, { colorScheme, viewport: { width, height: 800 } });
  const card = (title) => page.locator('.card', { hasText: title });

  await api.intern(words(50), 'labels');
  await shows(page.locator('#namespaces'), /labels\t50 of 200\t.*25%/);
  await eventually(async () => {
    await api.lookup(words(100));
    expect(await card('Strings a second').innerText()).toMatch(/lookup\s*[1-9]/);
    expect(await card('Latency').innerText()).toMatch(/p99\s*[\d.]+ ms/);
  });
  await api.intern(['!leak']);
  await shows(card('Leaked bytes'), /table\s*1.21 KiB/);
  expect(await page.locator('canvas').count()).toBe(6);
  expect(await overflows(page)).toBe(false);
});

test('the map shows a table, and then the gap that compacting it leaves', async () => {
  const api = await serve({ allocator: 'smp', scratchAllocator: 'arena' });
  await api.intern(words(200_000, 'private'));
  const page = await open(api.url);
  const squares = async (shade) =>
    (await page.locator('#heap path').nth(shade).getAttribute('d')).split('M').length - 1;
  await eventually(async () => expect(await squares(0)).toBeGreaterThan(100));
  await api.delete({ strings: words(199_000, 'private') });
  await shows(page.locator('#namespaces'), /default\t1,000\t.*199,000\t[\d.]+ MiB/);
  await api.compact();
  await eventually(async () => expect(await squares(0)).toBeLessThan(20));
  expect(await squares(5)).toBeGreaterThan(100);
  expect((await page.locator('#heap').boundingBox()).height).toBeGreaterThan(10);
  expect(await page.content()).not.toContain('private');
});

test('the console asks for the token', async () => {
  const { url } = await serve({ access: { kind: 'token', token: 'open-sesame' } });
  await apiAt(url, { authorization: 'Bearer open-sesame' }).intern(['hidden']);
  const page = await open(url);
  const signIn = async (token) => {
    await page.getByLabel('needs a token').fill(token);
    await page.getByRole('button', { name: 'Connect' }).click();
  };
  await signIn('wrong');
  await shows(page.locator('#token-note'), 'not accepted');
  await signIn('open-sesame');
  await ask(page, 'Resolve', '0');
  await shows(page.locator('#entries'), 'hidden');
});

test('/docs lists the routes, with no outside resource', async () => {
  const page = await open(`${(await serve()).url}/docs`);
  await shows(page.locator('body'), '/v1/intern');
});

test("the load tool's report stands alone", async () => {
  const out = tempDirectory();
  await cli(['load', '--quick', '--scenarios', 'new', '--workloads', 'churn', '--out', out]);
  const url = pathToFileURL(join(out, 'report.html')).href;
  const page = await open(url, { viewport: { width: 360, height: 800 } });
  await shows(page.locator('.advice'), /^Use (smp|locked)/);
  expect(await page.locator('svg').count()).toBe(7);
  expect(await page.getByLabel('heap map').count()).toBe(2);
  expect(await overflows(page)).toBe(false);
});
