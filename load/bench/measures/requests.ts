/* Speed against the size of a request, and against the number of connections. */
import { indexes } from '../../lists.js';
import { CHART_WIDTH } from '../../report/chart.js';
import { formatNumber } from '../../report/format.js';
import { type Line, lineChart } from '../../report/line-chart.js';
import { spreadOf } from '../../statistics.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import type { Results } from '../results.js';
import { builds, EARLIER, internd } from '../systems/http.js';
import { SERVERS } from '../systems/redis.js';
import { CONNECTIONS, Passes, type Running, withFresh } from '../systems/system.js';

const SMALL_SIZES = [1, 20];
/** For each number of connections, how many requests are timed. */
const SMALL_REQUESTS = new Map([
  [1, 1500],
  [4, 3000],
  [64, 10_000],
]);

const SIZES = [1, 3, 10, 30, 100, 300, 1000, 3000, 10_000];
const MAX_REQUESTS = 3000;
const MAX_KEYS = 400_000;

const PASSES = ['new', 'known'] as const;
const COLORS = ['#2563eb', '#d97706', '#64748b'];
const CHART_HEIGHT = 245;
const LEGEND_PITCH = 110;
const MARGIN = 16;

/**
 * Sends requests of that size in each pass, and then empties the server. With fewer than MAX_KEYS it
 * sends fewer in proportion, and never more than the keys fill.
 */
async function ratesOf(
  running: Running,
  keys: string[],
  [size, requests, connections]: readonly [size: number, requests: number, connections: number],
  passes: readonly (typeof PASSES)[number][],
): Promise<number[]> {
  const scaled = Math.ceil((requests * keys.length) / MAX_KEYS);
  const count = size * Math.min(scaled, Math.floor(keys.length / size));
  const subject = new Passes(keys.slice(0, count));
  const rates: number[] = [];
  for (const pass of passes) {
    const order = pass === 'new' ? indexes(count) : subject.reshuffled();
    rates.push((await subject.prepare(running, pass, order, size)(connections)).perSecond);
  }
  await running.empty();
  return rates;
}

/** V8 must have compiled the paths of small requests, alone and in groups, and of large ones. */
async function warmUp(running: Running, keys: string[]): Promise<void> {
  await ratesOf(running, keys, [1, 10_000, 64], PASSES);
  await ratesOf(running, keys, [20, 2000, 2], PASSES);
  await ratesOf(running, keys, [1000, 400, CONNECTIONS], PASSES);
}

export async function small(bench: Bench): Promise<void> {
  const keys = DATASETS.words(Math.min(bench.keys, MAX_KEYS));
  await bench.interleave('small', [...builds(bench.earlier), ...SERVERS], (system) =>
    withFresh(system, async (running) => {
      await warmUp(running, keys);
      for (const size of SMALL_SIZES) {
        for (const [connections, requests] of SMALL_REQUESTS) {
          const figure = `${size} new a request, ${connections} at once: requests/s`;
          const [rate] = await ratesOf(running, keys, [size, requests, connections], ['new']);
          bench.results.record(figure, system.name, rate / size);
          const atLeast = size === 1 || connections === 1 ? 0.7 : 1;
          bench.results.aim(figure, 'internd', SERVERS, { atLeast });
          bench.results.aim(figure, 'internd', EARLIER, { atLeast: 1 });
        }
      }
    }),
  );
}

function figureOf(size: number, pass: string): string {
  return `${size} a request: ${pass} strings/s`;
}

export async function sizes(bench: Bench): Promise<void> {
  const keys = DATASETS.words(Math.min(bench.keys, MAX_KEYS));
  await bench.interleave('sizes', [internd(), ...SERVERS], (system) =>
    withFresh(system, async (running) => {
      await warmUp(running, keys);
      for (const size of SIZES.filter((each) => each <= keys.length)) {
        const rates = await ratesOf(running, keys, [size, MAX_REQUESTS, CONNECTIONS], PASSES);
        PASSES.forEach((pass, at) => {
          bench.results.record(figureOf(size, pass), system.name, rates[at]);
          bench.results.aim(figureOf(size, pass), 'internd', SERVERS);
        });
      }
    }),
  );
}

/** The chart of `sizes`, or nothing if that was not measured. */
export function sizesChart({ figures }: Results): string | undefined {
  const measured = SIZES.filter((size) => figureOf(size, 'new') in figures);
  if (measured.length === 0) return undefined;
  const systems = [internd(), ...SERVERS]
    .map(({ name }, at) => ({ name, color: COLORS[at] }))
    .filter(({ name }) => name in figures[figureOf(measured[0], 'new')]);
  const axis = { format: formatNumber, isLogarithmic: true };
  const panels = PASSES.map((pass, at) => {
    const lines = systems.map(({ name, color }): Line => ({
      color,
      points: measured.map((size) => [size, spreadOf(figures[figureOf(size, pass)][name]).median]),
    }));
    const [title, x] = [
      `${pass} strings a second, by strings a request`,
      MARGIN + at * CHART_WIDTH,
    ];
    return `<text x="${x}" y="${MARGIN}" font-size="15" font-weight="600">${title}</text>
<svg x="${x}" width="${CHART_WIDTH}" height="${CHART_HEIGHT - MARGIN}">${lineChart(title, lines, axis, axis)}</svg>`;
  });
  const legend = systems.map(
    ({ name, color }, at) =>
      `<text x="${MARGIN + at * LEGEND_PITCH}" y="${CHART_HEIGHT - 10}" fill="${color}" font-size="14" font-weight="600">— ${name}</text>`,
  );
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${2 * (CHART_WIDTH + MARGIN)} ${CHART_HEIGHT}" font-family="sans-serif" color="#1f2937">
<rect width="100%" height="100%" fill="#fff"/>
${[...panels, ...legend].join('\n')}
</svg>
`;
}
