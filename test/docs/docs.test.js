/* Keeps the manual in step with the catalogues in the code. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { CLIENT_ERROR_CODES, ERROR_STATUS, LIBRARY_ERROR_CODES } from '#dist/src/wire/errors.js';
import { SERIES } from '#dist/src/server/metrics/series.js';
import { cli } from '../helpers/server.js';

const ROOT = join(import.meta.dirname, '../..');
const PAGES = ['README.md', 'CONTRIBUTING.md'].concat(
  readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
);

const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const found = (page, pattern) =>
  Array.from(read(page).matchAll(pattern), (match) => match.slice(1));

test('the errors in the docs are those of the catalogue', () => {
  const rows = found('docs/api.md', /^\| (\d{3}) +\| `(\w+)`/gm);
  const documented = Object.fromEntries(rows.map(([status, code]) => [code, Number(status)]));
  expect(documented).toEqual(ERROR_STATUS);
  expect(found('docs/cli.md', /^\| `([A-Z_]+)`/gm).flat()).toEqual(CLIENT_ERROR_CODES);
  expect(found('docs/library.md', /^\| `([A-Z_]+)`/gm).flat()).toEqual(LIBRARY_ERROR_CODES);
});

test('the metrics in the docs are those of the catalogue', () => {
  const documented = found('docs/metrics.md', /^\| `(internd_\w+)`/gm).flat();
  expect(documented).toEqual(SERIES.map(({ name }) => name));
});

test.each([
  ['serve', 'docs/cli.md'],
  ['load', 'docs/allocators.md'],
])('every flag of %s is in %s', async (command, page) => {
  const flags = (await cli([command, '--help'])).stdout.match(/(?<=^ {2})--[a-z-]+/gm);
  expect(flags.length).toBeGreaterThan(10);
  expect(flags.filter((flag) => !read(page).includes(`\`${flag}`))).toEqual([]);
});

test("the README's table has every page of the manual, once", () => {
  const listed = found('README.md', /^\|[^|]*\| \[[^\]]+\]\((docs\/[\w-]+\.md)\) \|/gm).flat();
  expect(listed.sort()).toEqual(PAGES.filter((page) => page.startsWith('docs/')).sort());
});

test('CONTRIBUTING names every npm script, and no other', () => {
  const named = new Set(found('CONTRIBUTING.md', /`npm (?:run |(?=start|test))([\w:]+)/g).flat());
  const { scripts } = JSON.parse(read('package.json'));
  expect([...named].sort()).toEqual(Object.keys(scripts).sort());
});

test.each(PAGES)('the links in %s lead somewhere', (page) => {
  for (const [file, anchor] of found(page, /\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)) {
    const target = file === '' ? page : join(dirname(page), file);
    expect(existsSync(join(ROOT, target)), target).toBe(true);
    if (anchor === '') continue;
    const headings = found(target, /^#+ (.*)/gm).map(([title]) =>
      title.toLowerCase().replace(/[,`]/g, '').replaceAll(' ', '-'),
    );
    expect(headings).toContain(anchor);
  }
});
