import { hash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { apiAt } from '../helpers/api.js';
import { ModelDisk } from '../helpers/model-disk.js';
import { words } from '../helpers/random.js';
import {
  cli,
  eventually,
  FAULTY_WORKER,
  fileStorage,
  serve,
  spawnServer,
  tempDirectory,
} from '../helpers/server.js';
import {
  faintTexts,
  holdAnswer,
  open,
  openConsole,
  overflows,
  PHONE,
  refresh,
  shows,
  squareSize,
  useBrowser,
} from './browser-helpers.js';

useBrowser();

const FAST = { allocator: 'smp', scratchAllocator: 'arena' };
const [BLUE, AMBER] = [
  [37, 99, 235],
  [217, 119, 6],
];

const start = (config, overrides) => serve({ workers: 1, ...config }, overrides);
const portOf = ({ url }) => Number(new URL(url).port);
const button = (page, name) => page.getByRole('button', { name, exact: true });
const card = (page, name) => page.getByRole('region', { name, exact: true });
const picker = (page) => page.getByLabel('Namespace', { exact: true });
const textOf = (page, selector) => page.locator(selector).innerText();
const names = (page) => page.locator('#namespaces td:first-child').allInnerTexts();
const strings = (page) => page.locator('#entries td:last-child').allInnerTexts();

async function press(page, name, text) {
  await page.getByLabel('Try it').fill(text);
  await button(page, name).click();
}

const settles = (page) =>
  page.locator('[aria-label=Results][aria-busy=false]').waitFor({ state: 'attached' });

async function ask(page, name, text) {
  await press(page, name, text);
  await settles(page);
}

/** Changes the server's own answers to `/v1/stats`, until the function that it gives is called. */
async function editStats(page, edit) {
  await page.route('**/v1/stats', async (route) => {
    const json = await (await route.fetch()).json();
    await route.fulfill({ json: { ...json, ...edit(json) } });
  });
  return () => page.unroute('**/v1/stats');
}

/** How many separate pieces of a colour a chart has, from left to right. */
function piecesIn(chart, color) {
  return chart.locator('canvas').evaluate((canvas, wanted) => {
    const { data, width } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    const columns = Array(width).fill(' ');
    for (let at = 0; at < data.length; at += 4) {
      const isColor = wanted.every((value, part) => Math.abs(data[at + part] - value) < 20);
      if (isColor && data[at + 3] > 100) columns[(at / 4) % width] = '#';
    }
    return columns.join('').match(/#+/g)?.length ?? 0;
  }, color);
}

describe('the try box', () => {
  test('shows each string as text, and unlike any other, and never guesses at an id', async () => {
    const api = await start();
    await api.intern(['zero', 'one', { base64: '/w==' }, 'two\nlines']);
    const page = await openConsole(api.url);
    const markup = '<img src=x onerror=alert(1)>';
    const shownAs = {
      [markup]: markup,
      padded: 'padded',
      'padded ': 'padded␣',
      ' padded': '␣padded',
      'a b': 'a b',
      'a  b': 'a␣␣b',
      'a\tb': 'a\\tb',
      'a\u00a0b': 'aU+00A0b',
      'a\u200bb': 'aU+200Bb',
      '\u202eab': 'U+202Eab',
      '\u00e9': '\u00e9',
      'e\u0301': 'eU+0301',
    };
    await ask(page, 'Intern', `${Object.keys(shownAs).join('\n')}\n`);
    expect(await strings(page)).toEqual(Object.values(shownAs));
    expect(await page.locator('#entries img').count()).toBe(0);

    await ask(page, 'Resolve', '2, 3\n 999 ');
    expect(await textOf(page, '#entries')).toMatch(/^2\t.*\/w==\n3\ttwo\\nlines\n999\tno such id/);
    for (const text of ['1,000', '1 000', '1, 000', '1.5', '-1', '1e3', '9007199254740993']) {
      await ask(page, 'Resolve', text);
      expect([await textOf(page, '#outcome'), await strings(page)]).toEqual([
        expect.stringContaining('is not an id'),
        [],
      ]);
    }
    await ask(page, 'Search', 'a ');
    expect(await strings(page)).toEqual(['a␣␣b', 'a b']);
    await ask(page, 'Search', 'a\nb');
    expect(await textOf(page, '#outcome')).toContain('one prefix');

    for (const input of await page.locator('#text, #filter').all()) {
      const attributes = ['autocorrect', 'autocapitalize', 'spellcheck'];
      const values = await Promise.all(attributes.map((name) => input.getAttribute(name)));
      expect(values).toEqual(['off', 'off', 'false']);
    }
    await api.put('default', { maxStrings: 1 });
    await ask(page, 'Intern', 'past');
    expect(await textOf(page, '#outcome')).toContain('quota');
    page.removeAllListeners('console');
    const injection = page.evaluate(() => (document.body.innerHTML = '<b>'));
    await expect(injection).rejects.toThrow('TrustedHTML');
  });

  test('shows the results of the last action only', async () => {
    const api = await start();
    await api.put('other');
    await api.intern(words(160));
    const page = await openConsole(api.url);
    const results = card(page, 'Results');

    await ask(page, 'Search', 'w');
    await page.getByLabel('Try it').fill('typed since');
    await button(page, 'More').dblclick();
    await settles(page);
    expect(await strings(page)).toEqual(words(160).sort().slice(0, 100));
    await results.evaluate((element) => (element.scrollTop = 500));
    await refresh(page);
    expect(await results.evaluate((element) => element.scrollTop)).toBe(500);
    await ask(page, 'Search', 'w1');
    expect(await results.evaluate((element) => element.scrollTop)).toBe(0);

    const nextPage = await holdAnswer(page, '**/v1/strings?*');
    await button(page, 'More').click();
    await picker(page).selectOption('other');
    await nextPage.release();
    expect([await strings(page), await button(page, 'More').count()]).toEqual([[], 0]);

    await picker(page).selectOption('default');
    const slow = await holdAnswer(page, '**/v1/strings?*');
    await press(page, 'Search', 'w');
    await ask(page, 'Resolve', '7');
    await slow.release();
    expect(await strings(page)).toEqual(['w7']);

    // The second click comes after the first one's answer, and then before it.
    await ask(page, 'Intern', 'a\nb');
    await button(page, 'Intern').dispatchEvent('click', { detail: 2 });
    await settles(page);
    expect(await textOf(page, '#outcome')).toBe('2 new, of 2.');
    const first = await holdAnswer(page, '**/v1/intern?*');
    await press(page, 'Intern', 'c');
    await first.held;
    await page.keyboard.press('Enter');
    await first.release();
    await settles(page);
    expect(await textOf(page, '#outcome')).toBe('1 new, of 1.');
    await ask(page, 'Intern', 'c');
    expect(await textOf(page, '#outcome')).toBe('0 new, of 1.');
  });

  test('keeps its namespace through a restart, and says when that is gone', async () => {
    const storage = fileStorage();
    const first = await start({ storage });
    await first.put('labels');
    const page = await openConsole(first.url);
    await picker(page).selectOption('labels');

    await first.close();
    await refresh(page);
    const api = await start({ storage, port: portOf(first) });
    const finishLoading = await editStats(page, () => ({ loading: true, namespaces: [] }));
    await refresh(page);
    expect(await textOf(page, 'body')).toMatch(/Loading[^]*labels \(loading\)/);
    await finishLoading();
    await refresh(page);
    await ask(page, 'Intern', 'kept');
    expect(await api.lookup(['kept'], 'labels')).toEqual([0]);

    await api.drop('labels');
    await api.put('labels');
    await refresh(page);
    expect(await strings(page)).toEqual([]);

    await api.drop('labels');
    await refresh(page);
    await ask(page, 'Intern', 'lost');
    expect(await textOf(page, '#outcome')).toBe('The namespace labels is gone.');
    expect(await picker(page).inputValue()).toBe('labels');
    await picker(page).selectOption('default');
    await ask(page, 'Intern', 'chosen');
    expect(await api.resolve([0, 1])).toEqual(['chosen', null]);
  });
});

test('each token gets an empty page, its name, and its own namespaces', async () => {
  const path = join(tempDirectory(), 'tokens.json');
  const tokens = Object.entries({ ads: 'write', search: 'read', newcomer: 'write' }).map(
    ([name, access]) => ({ name, access, token: `${name}-secret`, namespaces: [`${name}-*`] }),
  );
  writeFileSync(path, JSON.stringify({ tokens }));
  const { url } = await start({ access: { kind: 'tokens-file', path, token: 'operator' } });
  const api = apiAt(url, { authorization: 'Bearer operator' });
  for (const name of ['ads-users', 'search-terms']) await api.put(name);
  const page = await openConsole(url);
  const signIn = async (token) => {
    await page.getByLabel('needs a token').fill(token);
    await page.keyboard.press('Enter');
  };
  const traces = async () => (await page.content()).match(/ads-users|private/g);

  await signIn('wrong');
  await shows(page.locator('#token-note'), 'not accepted');
  await signIn(' ads-secret ');
  await shows(page.locator('#identity'), 'ads (write)');
  await ask(page, 'Intern', 'private');
  expect(await api.lookup(['private'], 'ads-users')).toEqual([0]);
  await page.getByLabel('Filter by name').fill('ads');

  // Two answers for the first token are still on their way when the second signs in.
  const late = [await holdAnswer(page, '**/v1/stats'), await holdAnswer(page, '**/v1/strings?*')];
  await press(page, 'Search', 'priv');
  await page.clock.runFor(1000);
  await Promise.all(late.map(({ held }) => held));
  await button(page, 'Sign out').click();
  expect([await traces(), await page.evaluate(() => sessionStorage.length)]).toEqual([null, 0]);
  await signIn('search-secret');
  await shows(page.locator('#identity'), 'search (read)');
  for (const answer of late) await answer.release();
  expect([await traces(), await names(page)]).toEqual([null, ['search-terms']]);
  expect(await page.getByLabel('Try it').inputValue()).toBe('');
  expect(await button(page, 'Intern').isDisabled()).toBe(true);

  await button(page, 'Sign out').click();
  await signIn('newcomer-secret');
  await shows(page.locator('#outcome'), 'This token has no namespaces.');
  expect(await page.getByLabel('New namespace').count()).toBe(0);
  expect(await textOf(page, '#status')).toBe('Live');
  await api.put('newcomer-first');
  await refresh(page);
  expect(await picker(page).inputValue()).toBe('newcomer-first');

  writeFileSync(path, JSON.stringify({ tokens: tokens.slice(0, 2) }));
  const revoked = apiAt(url, { authorization: 'Bearer newcomer-secret' });
  await eventually(async () => expect((await revoked.send('GET', '/v1/stats')).status).toBe(401));
  await refresh(page);
  expect(await textOf(page, 'main')).toMatch(/^This server needs a token[^]*not accepted.$/);
});

test('a tenant whose token may create a namespace types its name, on a phone', async () => {
  const path = join(tempDirectory(), 'tokens.json');
  const entry = { name: 'ads', token: 'secret', access: 'write', namespaces: ['ads-*'] };
  writeFileSync(path, JSON.stringify({ tokens: [{ ...entry, create: { maxStrings: 10 } }] }));
  const { url } = await start({ access: { kind: 'tokens-file', path } });
  const page = await openConsole(url, PHONE);
  await page.getByLabel('needs a token').fill('secret');
  await page.keyboard.press('Enter');
  const [outcome, newName] = [page.locator('#outcome'), page.getByLabel('New namespace')];
  await shows(outcome, 'Type a name');
  await newName.fill('Ads');
  await shows(outcome, 'A name is up to 64');
  await newName.fill('other');
  await ask(page, 'Intern', 'a');
  await shows(outcome, 'may not use this namespace');

  await newName.fill('ads-users');
  await refresh(page);
  await shows(picker(page), 'ads-users (new)');
  await ask(page, 'Intern', 'a');
  await refresh(page);
  expect([await names(page), await strings(page)]).toEqual([['ads-users'], ['a']]);
  expect(await textOf(page, '#namespaces')).toMatch(/1\sof 10/);
  await newName.fill('');
  expect([await picker(page).inputValue(), await overflows(page)]).toEqual(['ads-users', false]);

  // A name that is typed and then erased leaves the choice as it was.
  await newName.fill('ads-clicks');
  await ask(page, 'Intern', 'a');
  await refresh(page);
  await picker(page).selectOption('ads-users');
  await newName.fill('ads-');
  await newName.fill('');
  expect(await picker(page).inputValue()).toBe('ads-users');
});

test('the namespaces have limits, a filter and an order, and a refresh disturbs nothing', async () => {
  const api = await start();
  await api.put('tenant-10', { maxStrings: 100 });
  await api.put('tenant-2', { maxBytes: 1023 });
  await api.intern(words(29), 'tenant-10');
  await api.patch('tenant-2', { expireAfterSeconds: 7_776_000, maxNewPerMinute: 10_000 });
  const page = await openConsole(api.url);
  const rows = await page
    .locator('#namespaces tr')
    .evaluateAll((all) =>
      all.map(({ cells }) => Array.from(cells, (cell) => cell.textContent).join('|')),
    );
  expect(rows).toEqual([
    'default|0|0 B|none|none|none|0|0 B',
    'tenant-2|0|0 B of 1,023 B|0%|90 d|10,000/min|0|0 B',
    'tenant-10|29 of 100|77 B|29%|none|none|0|0 B',
  ]);

  await button(page, 'Quota').click();
  expect(await names(page)).toEqual(['tenant-10', 'tenant-2', 'default']);
  await button(page, 'Quota').click();
  expect(await names(page)).toEqual(['tenant-2', 'tenant-10', 'default']);
  await button(page, 'Strings').click();
  const filter = page.getByLabel('Filter by name');
  await filter.fill('nothing');
  expect(await textOf(page, '#namespaces-card')).toContain('No name contains that.');
  await filter.fill('TEN');
  await filter.evaluate((input) => input.setSelectionRange(1, 2));
  await api.put('tenant-1');
  await refresh(page);
  expect(await names(page)).toEqual(['tenant-10', 'tenant-1', 'tenant-2']);
  await page.keyboard.type('e');
  expect(await filter.inputValue()).toBe('TeN');

  // A selection outlasts a move of its row, and a change of its text.
  const selected = () => page.evaluate(() => getSelection().toString());
  const select = (locator) =>
    locator.evaluate(({ firstChild: text }) =>
      getSelection().setBaseAndExtent(text, 0, text, text.length),
    );
  await select(page.locator('#namespaces td', { hasText: 'tenant-2' }));
  await api.intern(words(40), 'tenant-2');
  await refresh(page);
  expect([(await names(page))[0], await selected()]).toEqual(['tenant-2', 'tenant-2']);
  await select(page.locator('#tiles dd').first());
  await api.intern(['one more']);
  await refresh(page);
  expect(await selected()).toBe('70');
});

describe('the charts', () => {
  test('speak only of what they saw, show one request, and break at a restart', async () => {
    const first = await start(FAST);
    await first.intern(words(3000));
    const page = await openConsole(first.url);
    const [traffic, latency, memory] = [
      'Strings a second',
      'Latency',
      'Live and reserved bytes',
    ].map((name) => card(page, name));
    await refresh(page);
    expect(await textOf(page, '#tiles')).toContain('3,000');
    expect(await traffic.innerText()).toContain('No traffic since 12:00:00');
    expect(await latency.innerText()).toContain('No requests since 12:00:00');

    await first.lookup(words(100));
    await refresh(page);
    expect(await traffic.innerText()).toMatch(/lookup\s*[0.]*[1-9]/);
    expect(await latency.innerText()).toMatch(/p99\s*[\d.]+ [mµ]?s/);
    await refresh(page);
    expect([await piecesIn(latency, AMBER), await piecesIn(memory, BLUE)]).toEqual([1, 1]);

    // By the next poll the new process has been up for longer, so its uptime gives nothing away.
    const { uptimeSeconds } = await first.stats();
    await first.close();
    const second = await start({ ...FAST, port: portOf(first) });
    // The line of an almost empty table would be hidden under the scratch line, at zero.
    await second.intern(words(3000));
    await editStats(page, (stats) => ({ uptimeSeconds: stats.uptimeSeconds + uptimeSeconds }));
    await refresh(page);
    expect(await traffic.innerText()).toMatch(/intern\s*–\s*lookup\s*–/);
    expect(await textOf(page, '#charts')).not.toMatch(/[-−∞]|NaN/);
    await refresh(page, 2);
    expect(await traffic.innerText()).toMatch(/intern\s*0\s*lookup\s*0\s*resolve/);
    expect(await piecesIn(memory, BLUE)).toBe(2);
  });

  test('are marked as stale while the server is paused, behind a 502, or stopped', async () => {
    const api = await spawnServer('--ephemeral', '--workers', '1');
    const page = await openConsole(api.url);
    const expectStale = async (status, reason) => {
      await shows(page.locator('#status'), status);
      expect(await page.getByRole('alert').innerText()).toMatch(reason);
      expect(await page.locator('#charts').getByText('Stale').count()).toBe(6);
      expect(await card(page, 'Strings a second').innerText()).toMatch(/intern\s*–/);
    };
    await api.intern(words(100));
    await refresh(page);

    process.kill(api.process.pid, 'SIGSTOP');
    await press(page, 'Intern', 'a');
    await page.clock.runFor(3000);
    await expectStale('Waiting', /^The server is slow to answer. .* from 12:00:01/);
    expect(await page.locator('#status.busy, #outcome.busy').count()).toBe(2);
    expect(await faintTexts(page)).toEqual([]);
    await page.clock.runFor(8000);
    await expectStale('No connection', /^The server did not answer within 10 seconds/);
    expect(await textOf(page, '#outcome')).toBe('The server did not answer within 10 seconds.');
    process.kill(api.process.pid, 'SIGCONT');
    await refresh(page);
    expect([await textOf(page, '#status'), await page.getByText('Stale').count()]).toEqual([
      'Live',
      0,
    ]);

    for (const [status, body] of [
      [502, '<html>Bad Gateway'],
      [503, '{"error":1}'],
      [200, '<html>Log in'],
    ]) {
      await page.route('**/v1/**', (route) => route.fulfill({ status, body }));
      await refresh(page);
      const reason = `a proxy answered in its place, with status ${status}.`;
      await expectStale('No connection', reason);
      await ask(page, 'Resolve', '0');
      expect(await textOf(page, '#outcome')).toContain(reason);
      await page.unroute('**/v1/**');
    }

    await api.process.stop('SIGKILL');
    await refresh(page);
    await expectStale('No connection', /^The server can't be reached. The figures/);
  });
});

test('a leak and a failing disk are shown, and can be read in light and in dark', async () => {
  const disk = new ModelDisk();
  const api = await start({ ...FAST, storage: fileStorage() }, { ...FAULTY_WORKER, disk });
  const page = await openConsole(api.url);
  expect(await card(page, 'Leaked bytes').innerText()).toContain('Nothing has leaked');

  await api.intern(['!leak']);
  await eventually(async () => expect(await api.leakedBytes()).toBe(1234));
  await refresh(page);
  expect(await textOf(page, '#tiles .bad')).toBe('1.21 KiB');
  expect(await card(page, 'Leaked bytes').innerText()).toMatch(/^Leaked bytes\s*table\s*1.21 KiB/);

  await ask(page, 'Intern', 'padded ');
  disk.freeBytes = 0;
  await expect(api.intern(['refused'])).rejects.toThrow('ENOSPC');
  await refresh(page);
  expect(await textOf(page, '#status')).toBe('Storage is failing');
  expect(await page.getByRole('alert').innerText()).toContain('new strings are refused');
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    expect(await faintTexts(page)).toEqual([]);
  }
  await ask(page, 'Intern', 'refused');
  expect(await textOf(page, '#outcome')).toContain('ENOSPC');

  disk.freeBytes = Infinity;
  await eventually(() => api.intern(['later']));
  await refresh(page);
  expect([await textOf(page, '#status'), await page.getByRole('alert').count()]).toEqual([
    'Live',
    0,
  ]);
});

test('on a phone, the map shows a table, and then the gap that compacting it leaves', async () => {
  const api = await start({ ...FAST, autoCompact: false });
  await api.put('n'.repeat(63));
  const page = await openConsole(api.url, PHONE);
  const map = page.locator('#heap');
  const squares = async (shade) =>
    (await map.locator('path').nth(shade).getAttribute('d')).split('M').length - 1;
  expect(await squareSize(map)).toBeGreaterThanOrEqual(7);

  // Their digests keep the table large once it has been compressed.
  const strings = words(100_000, 'private').map((word) => word + hash('sha256', word, 'base64'));
  await api.intern(strings);
  await refresh(page);
  expect(await squares(0)).toBeGreaterThan(100);
  expect(await squareSize(map)).toBeGreaterThanOrEqual(7);
  await api.delete({ strings: strings.slice(0, 99_000) });
  await refresh(page);
  expect(await textOf(page, '#namespaces')).toMatch(/default\t1,000\t.*99,000\t[\d.]+ MiB/);
  await api.compact();
  await eventually(async () => {
    await refresh(page);
    expect(await squares(0)).toBeLessThan(20);
  });
  expect(await squares(5)).toBeGreaterThan(100);
  expect(await page.content()).not.toContain('private');
  await ask(page, 'Intern', 'long'.repeat(100));
  expect(await overflows(page)).toBe(false);
});

test('/docs lists the routes, with no outside resource', async () => {
  const page = await open(`${(await start()).url}/docs`);
  await shows(page.locator('body'), '/v1/intern');
});

test("the load tool's report stands alone, and can be read at 1,280 pixels and on a phone", async () => {
  const out = tempDirectory();
  const flags = '--quick --rounds 2 --keys 5000 --scenarios new --workloads requests';
  await cli(['load', ...flags.split(' '), '--out', out]);
  const url = pathToFileURL(join(out, 'report.html')).href;
  const page = await open(url, { viewport: { width: 1280, height: 800 } });
  expect(await textOf(page, '.advice')).toMatch(/^Use (smp|locked)/);
  expect(await textOf(page, '.warning')).toContain('rough');
  expect(await page.locator('figure').count()).toBe(7);
  const isCut = (tables) => tables.map((table) => table.scrollWidth > table.clientWidth);
  expect(await page.locator('.table').evaluateAll(isCut)).toEqual([false, false]);
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    expect(await faintTexts(page)).toEqual([]);
  }

  await page.setViewportSize(PHONE.viewport);
  expect(await overflows(page)).toBe(false);
  expect(await squareSize(page.getByLabel('heap map').first())).toBeGreaterThanOrEqual(7);
  expect((await page.locator('svg text').first().boundingBox()).height).toBeGreaterThan(11);
});
