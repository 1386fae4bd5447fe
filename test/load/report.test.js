import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { renderHtml } from '#dist/load/report/html.js';
import { summarize } from '#dist/load/report/summary.js';
import { renderText } from '#dist/load/report/text.js';
import { SCRATCH_ALLOCATORS, TABLE_ALLOCATORS } from '#dist/src/allocators/options.js';

const runs = (rates, more) =>
  rates.map((perSecond) => ({ perSecond, peakBytes: 1e8, leakedBytes: 0, ...more }));
const tableOf = (kind) => (name, rows, rate) => ({
  kind,
  name,
  rate,
  description: '',
  samples: new Map(Object.entries(rows)),
});
const [http, threads] = [tableOf('http'), tableOf('threads')];
const report = (...tables) => summarize(tables, {}, 'a');
const adviceIn = ({ recommendation, caveats }) => [recommendation, ...caveats].join(' ');
const advice = (...tables) => adviceIn(report(...tables));

const [SLOW, FAST] = [runs([100, 101]), runs([200, 202])];
const level = (name) => http(name, { a: SLOW, b: SLOW });

describe('the recommendation', () => {
  test.each([
    ['a clear lead', SLOW, FAST, /^Use b. The speed in new rules out a.* 2.0 times a.$/],
    ['a slight lead', SLOW, runs([105, 106]), /^Use a: keep the default.*within noise/],
    [
      'a wide lead, in rounds that overlap',
      runs([50, 100, 190]),
      runs([180, 200, 220]),
      /^Use a: keep the default. .* do not settle it.* 2.0 times a, but the rounds overlap/,
    ],
    [
      'half the memory',
      SLOW,
      runs([99, 100], { peakBytes: 5e7 }),
      /^Use b. The peak memory .*47.7MiB.*95.4MiB.* 2.0 times/,
    ],
    [
      'slightly less memory',
      SLOW,
      runs([99, 100], { peakBytes: 9.9e7 }),
      /^Use a: keep the default. a and b are within noise of each other in speed and memory over HTTP.$/,
    ],
    [
      'half of very little memory',
      runs([100, 101], { peakBytes: 2e6 }),
      runs([100, 101], { peakBytes: 1e6 }),
      /^Use a: keep the default.* 2.0 times as much, but a gap of up to 2MiB is too small/,
    ],
    [
      'less memory held',
      runs([100, 101], { heldBytes: 9e7 }),
      runs([100, 101], { heldBytes: 1e7 }),
      /^Use b. The memory held .* 9.0 times/,
    ],
    [
      'more speed for more memory',
      SLOW,
      runs([200, 202], { peakBytes: 3e8 }),
      /^Use b. .* does not lead everywhere. On peak memory in new, a has .* 3.0 times/,
    ],
    ['a leak', SLOW, runs([200, 202], { leakedBytes: 8 }), /^b leaked memory. Use a/],
  ])('follows from %s', (_, a, b, expected) => {
    expect(advice(http('new', { a, b }))).toMatch(expected);
  });

  test('agrees with the verdict when the fastest choice has a wide range', () => {
    const [a, b, c] = [runs([100, 120]), runs([150, 151]), runs([110, 250])];
    const { sections, recommendation } = report(http('new', { a, b, c }));
    expect(sections[0].verdict).toMatch(/c and b are within noise.*b does .* times a/);
    expect(recommendation).toMatch(/rules out a: b does/);
  });

  test('counts a wide lead in one table, which the mean of many would hide', () => {
    const others = Array.from({ length: 8 }, (_, at) => level(`other${at}`));
    expect(advice(http('tenants', { a: SLOW, b: FAST }), ...others)).toMatch(
      /^Use b. The speed in tenants rules out a/,
    );
  });

  test('keeps the default when each leads in one table, and does not call that a tie', () => {
    const text = advice(http('new', { a: SLOW, b: FAST }), http('known', { a: FAST, b: SLOW }));
    expect(text).toMatch(/^Use a: keep the default. .* do not settle it.* 2.0 times/);
    expect(text).not.toContain('within noise');
  });

  test('goes by latency at a fixed rate', () => {
    const [a, b] = [30, 10].map((p99Ms) => runs([100, 100], { p99Ms }));
    const { recommendation, basis } = report(http('single', { a, b }, 100));
    expect(recommendation).toMatch(
      /^Use b. The p99 latency in single at 100 requests.s rules out a/,
    );
    expect(basis.join(' ')).toContain('p99 latency (50% and 2ms)');
  });

  test('tells of a difference on threads, and why that does not decide', () => {
    const summary = report(level('new'), threads('churn', { a: SLOW, b: FAST }));
    expect(adviceIn(summary)).toMatch(
      /^Use a.* over HTTP. .* on threads.* in churn, b does 201.s, which is 2.0 times a.$/,
    );
    expect(summary.basis.join(' ')).toMatch(
      /^This advice rests on 2 rounds over HTTP of new. The tables on threads/,
    );
  });

  test.each([
    ['a', /^a leaked memory. Use b\+y ×2/],
    ['scratch x', /^scratch x leaked memory. Use b\+y ×2/],
  ])('heeds a leak that %s shows only on threads', (name, expected) => {
    const servers = http('new', { 'a+x ×2': FAST, 'b+y ×2': SLOW });
    const leak = threads('requests', { [name]: runs([100, 101], { leakedBytes: 8 }) });
    expect(advice(servers, leak)).toMatch(expected);
  });

  test('never names a peer, or the allocator for requests, as the one for tables', () => {
    const peer = runs([900, 901], { peakBytes: null });
    const rows = { a: SLOW, b: FAST, 'scratch arena': runs([800, 801]), peer };
    expect(advice(threads('requests', rows))).toMatch(/^Use b\./);
  });
});

test('no sentence says "within noise" of choices that a table shows far apart', () => {
  const near = fc.integer({ min: 100, max: 108 });
  const figure = fc.oneof({ weight: 4, arbitrary: near }, fc.integer({ min: 50, max: 300 }));
  const sample = fc.record({ perSecond: figure, peakBytes: figure.map((n) => n * 2e4) });
  const row = fc.array(sample, { minLength: 3, maxLength: 3 });
  const tables = fc.array(fc.record({ A: row, B: row, C: row }), { minLength: 1, maxLength: 3 });
  let ties = 0;
  const checkTie = (text, sections, ...figures) => {
    const tied = /([ABC](?:, [ABC])? and [ABC]) are within noise/.exec(text)?.[1] ?? '';
    if (tied === '') return;
    ties++;
    for (const { rows } of sections) {
      for (const figureOf of figures) {
        const values = rows.filter(({ choice }) => tied.includes(choice)).map(figureOf);
        expect(Math.max(...values) / Math.min(...values), text).toBeLessThanOrEqual(1.25);
      }
    }
  };
  const [speed, peak] = [(each) => each.perSecond.median, (each) => each.peakBytes];
  const property = fc.property(tables, (all) => {
    const { sections, recommendation } = report(...all.map((rows, at) => http(`t${at}`, rows)));
    checkTie(recommendation, sections, speed, peak);
    for (const section of sections) checkTie(section.verdict, [section], speed);
  });
  fc.assert(property, { seed: Number(process.env.TEST_SEED ?? 1), numRuns: 200 });
  expect(ties).toBeGreaterThan(200);
});

test('the page explains each of its columns and allocators', () => {
  const tables = [...TABLE_ALLOCATORS, 'tlsf'];
  const alone = [...tables, ...SCRATCH_ALLOCATORS.map((name) => `scratch ${name}`)];
  const rowsFor = (names) => Object.fromEntries(names.map((name) => [name, SLOW]));
  const servers = rowsFor(tables.map((name) => `${name}+arena ×2`));
  const html = renderHtml(report(http('new', servers), threads('requests', rowsFor(alone))));
  const entries = html.matchAll(/<dt>(.*?)<\/dt><dd>(.*?)<\/dd>/g);
  const terms = new Map(Array.from(entries, ([, term, meaning]) => [term, meaning]));
  const headings = Array.from(html.matchAll(/<th [^>]*>(.*?)<\/th>/g), ([, heading]) => heading);
  expect(headings).toHaveLength(15 + 12);
  expect([...terms.keys()]).toEqual(expect.arrayContaining([...headings, ...alone, 'a+b', '×n']));
  expect(alone.filter((name) => terms.get(name).includes('plug-in'))).toEqual(['tlsf']);
});

test.each([renderHtml, renderText])(
  '%o says what the advice rests on, and warns of --quick',
  (render) => {
    const summary = report(level('new'), threads('churn', { a: SLOW, b: FAST }));
    expect(render(summary)).toContain('On speed in churn, b does');
    expect(render(summary)).toContain('This advice rests on 2 rounds');
    expect(render(summary)).not.toContain('rough');
    expect(render({ ...summary, isQuick: true })).toContain('rough');
  },
);
