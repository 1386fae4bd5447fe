import { SHADES, shapesOf } from '../../src/server/console/page/heap-shapes.js';
import { spreadOf } from '../statistics.js';
import { type Bar, BAR_PITCH, barChart, CHART_WIDTH, escapeMarkup } from './chart.js';
import { formatBytes, formatNumber, formatTime } from './format.js';
import { type Line, lineChart } from './line-chart.js';
import { type Row, titleOf } from './rows.js';
import type { Report, Section } from './summary.js';
import { baselineLines, KINDS, sectionsByKind, tableOf } from './text.js';

const COLORS = ['#3b82f6', '#f59e0b', '#10b981', '#a855f7', '#ef4444', '#06b6d4', '#94a3b8'];

const STYLE = `
  :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
  body { max-width: 74rem; margin: 2rem auto; padding: 0 1rem }
  h2 { margin: 2.5rem 0 0 } h3, p { margin: .3rem 0 }
  .note, th, h3 span { color: #7b8494; font-weight: 400 }
  .advice { margin: 1rem 0; padding: .8rem 1rem; border-left: 4px solid #3b82f6; background: #3b82f61a }
  section { margin: 1rem 0; padding: .8rem 1rem; border: 1px solid #8884; border-radius: 8px }
  .charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(20rem, 100%), 1fr)); gap: 1rem; margin: .8rem 0 }
  .key { display: inline-block; margin-right: .9rem } .key i { display: inline-block; width: .8em; height: .8em; margin-right: .3rem }
  figure { margin: .6rem 0 0 } figure svg { display: block; width: 100% }
  .table { overflow-x: auto }
  table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
  th, td { padding: .25rem .5rem; text-align: right; border-top: 1px solid #8883 }
  tr > :first-child { text-align: left }`;

function chart(title: string, bars: Bar[], format: (value: number) => string): string {
  const box = `0 0 ${CHART_WIDTH} ${(bars.length + 1) * BAR_PITCH}`;
  return `<svg viewBox="${box}" role="img" aria-label="${title}">${barChart(title, bars, format)}</svg>`;
}

type ColorOf = (choice: string) => string;

function keyOf(items: readonly { label: string; fill: string }[]): string {
  return items
    .map(
      ({ label, fill }) =>
        `<span class="key"><i style="background:${fill}"></i>${escapeMarkup(label)}</span>`,
    )
    .join('');
}

function memoryChart({ rows }: Section, colorOf: ColorOf): string {
  const lines = rows.map(({ choice, samples }) => ({
    color: colorOf(choice),
    points: samples.at(-1)?.memory ?? [],
  }));
  if (lines[0].points.length === 0) return '';
  return lineChart(
    'memory over the last round, and after it',
    lines,
    { format: (seconds) => `${formatNumber(seconds)}s` },
    { format: formatBytes },
  );
}

function heapFigure({ choice, heapMap }: Row): string {
  if (!heapMap) return '';
  const { viewBox, paths } = shapesOf(heapMap, 1100);
  const shapes = paths.map((path, shade) => `<path d="${path}" fill="${SHADES[shade].fill}"/>`);
  const caption = `${escapeMarkup(choice)}: a square is ${formatBytes(heapMap.cellBytes)}, and the largest free run ${formatBytes(heapMap.largestFreeRunBytes)}`;
  return `<figure><figcaption class="note">${caption}</figcaption><svg viewBox="${viewBox}" role="img" aria-label="heap map">${shapes.join('')}</svg></figure>`;
}

/** For each scenario that ran at several rates. */
function rateCharts(sections: readonly Section[], colorOf: ColorOf): string {
  const charts = [...new Set(sections.map(({ name }) => name))].flatMap((name) => {
    const own = sections.filter((section) => section.name === name && section.rate !== undefined);
    if (own.length < 2) return [];
    const lines = own[0].rows.flatMap(({ choice }, at) =>
      (['p99Ms', 'p50Ms'] as const).map((field): Line => ({
        color: colorOf(choice),
        isDashed: field === 'p50Ms',
        points: own.map(({ rate = 0, rows }) => [rate, rows[at][field]]),
      })),
    );
    return lineChart(
      `${name}: latency against rate (p99; p50 dashed)`,
      lines,
      { format: (rate) => `${formatNumber(rate)}/s` },
      { format: formatTime, isLogarithmic: true },
    );
  });
  if (charts.length === 0) return '';
  const key = keyOf(
    sections[0].rows.map(({ choice }) => ({ label: choice, fill: colorOf(choice) })),
  );
  return `<section><div class="charts">${charts.join('')}</div><p>${key}</p></section>`;
}

function sectionHtml(section: Section, colorOf: ColorOf): string {
  const bars = (field: 'perSecond' | 'p99Ms' | 'peakBytes'): Bar[] =>
    section.rows.flatMap(({ choice, samples }) => {
      const values = samples.flatMap((sample) => sample[field] ?? []);
      return values.length > 0
        ? { label: choice, color: colorOf(choice), ...spreadOf(values) }
        : [];
    });
  const pace =
    section.rate === undefined
      ? chart(`${KINDS[section.kind].unit}, more is better`, bars('perSecond'), formatNumber)
      : chart('p99 latency, less is better', bars('p99Ms'), formatTime);
  const maps = section.rows.map(heapFigure).join('');
  const rows = tableOf(section).map((cells, index) => {
    const tag = index === 0 ? 'th' : 'td';
    return `<tr>${cells.map((cell) => `<${tag}>${escapeMarkup(cell)}</${tag}>`).join('')}</tr>`;
  });
  return `<section>
    <h3>${titleOf(section)} <span>${section.description}</span></h3>
    <p>${escapeMarkup(section.verdict)}</p>
    <div class="charts">
      ${pace}
      ${chart('peak memory, less is better', bars('peakBytes'), formatBytes)}
      ${memoryChart(section, colorOf)}
    </div>
    <div class="table"><table>${rows.join('')}</table></div>
    ${maps && `<p>The heap near its peak: ${keyOf(SHADES)}</p>${maps}`}
  </section>`;
}

/** One file, with no script and no outside resource. */
export function renderHtml(report: Report): string {
  const choices = [
    ...new Set(report.sections.flatMap(({ rows }) => rows.map((row) => row.choice))),
  ];
  const colorOf: ColorOf = (choice) => COLORS[choices.indexOf(choice) % COLORS.length];
  const settings = Object.entries(report.settings).map(([name, value]) => `${name}: ${value}`);
  const parts = sectionsByKind(report).flatMap(([{ title, note }, sections]) => [
    `<h2>${title}</h2><p class="note">${note} Bars are medians, and lines are ranges.</p>`,
    rateCharts(sections, colorOf),
    ...sections.map((section) => sectionHtml(section, colorOf)),
  ]);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>internd load report</title>
<style>${STYLE}</style>
<h1>internd load report</h1>
<p class="note">${escapeMarkup(settings.join(' · '))}</p>
<p class="advice">${escapeMarkup(report.recommendation)}</p>
${baselineLines(report)
  .map((line) => `<p>${escapeMarkup(line)}</p>`)
  .join('')}
${parts.join('\n')}
</html>
`;
}
