import { SHADES, shapesOf } from '../../src/server/console/page/heap-shapes.js';
import { explainChoices } from './allocators.js';
import { escapeMarkup } from './chart.js';
import { cellsOf, columnsOf } from './columns.js';
import { entrantsOf, verdictOn } from './findings.js';
import { formatBytes, formatNumber, formatTime } from './format.js';
import { type Axis, type Line, lineChart } from './line-chart.js';
import { type Measure, paceMeasureOf, PEAK } from './measures.js';
import { type Row, titleOf } from './rows.js';
import { STYLE } from './style.js';
import type { Report, Section } from './summary.js';
import { baselineLines, QUICK_WARNING, sectionsByKind } from './text.js';

/** Each stands out from both the light and the dark background. */
const COLORS = ['#3b82f6', '#d97706', '#059669', '#a855f7', '#ef4444', '#0891b2', '#7c8aa0'];

/** The width of a figure on a phone. It is little more on a wide screen, which has three in a row. */
const FIGURE_PIXELS = 320;

type ColorOf = (choice: string) => string;

function listHtml(sentences: readonly string[]): string {
  const items = sentences.map((sentence) => `<li>${escapeMarkup(sentence)}</li>`);
  return items.length > 0 ? `<ul>${items.join('')}</ul>` : '';
}

function keyOf(items: readonly { label: string; fill: string }[]): string {
  return items
    .map(
      ({ label, fill }) =>
        `<span class="key"><i style="background:${fill}"></i>${escapeMarkup(label)}</span>`,
    )
    .join('');
}

function lineFigure(title: string, lines: readonly Line[], across: Axis, up: Axis): string {
  return `<figure><figcaption>${escapeMarkup(title)}</figcaption>${lineChart(title, lines, across, up)}</figure>`;
}

/** A bar from zero for each median, with a line over its range. It is HTML, so its text never shrinks. */
function barFigure(title: string, measure: Measure, { rows }: Section, colorOf: ColorOf): string {
  const entrants = entrantsOf(measure, rows);
  const most = Math.max(Number.MIN_VALUE, ...entrants.map(({ spread }) => spread.high));
  const share = (value: number): string => `${((100 * value) / most).toFixed(1)}%`;
  const bars = entrants.map(({ choice, spread: { median, low, high } }) => {
    const bar = `<i style="width:${share(median)};background:${colorOf(choice)}"></i>`;
    const range = `<b style="left:${share(low)};width:${share(high - low)}"></b>`;
    return `<span>${escapeMarkup(choice)}</span><span class="bar">${bar}${range}</span><span>${measure.format(median)}</span>`;
  });
  const caption = `${title} <span class="note">(${measure.isMoreBetter ? 'more' : 'less'} is better)</span>`;
  return `<figure><figcaption>${caption}</figcaption><div class="bars">${bars.join('')}</div></figure>`;
}

function memoryChart({ rows }: Section, colorOf: ColorOf): string {
  const lines = rows.map(({ choice, samples }) => ({
    color: colorOf(choice),
    points: samples.at(-1)?.memory ?? [],
  }));
  if (lines[0].points.length === 0) return '';
  return lineFigure(
    'Memory during the last round, and after it',
    lines,
    { format: (seconds) => `${formatNumber(seconds)}s` },
    { format: formatBytes },
  );
}

function heapFigure({ choice, heapMap }: Row): string {
  if (!heapMap) return '';
  const { viewBox, paths } = shapesOf(heapMap, FIGURE_PIXELS);
  const shapes = paths.map((path, shade) => `<path d="${path}" fill="${SHADES[shade].fill}"/>`);
  const caption = `<b>${escapeMarkup(choice)}</b><br>A square is ${formatBytes(heapMap.cellBytes)}; largest free run, ${formatBytes(heapMap.largestFreeRunBytes)}`;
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
    return lineFigure(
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

function tableHtml(section: Section): string {
  const headings = columnsOf(section).map(
    ({ heading, meaning }) => `<th scope="col" title="${escapeMarkup(meaning)}">${heading}</th>`,
  );
  const rows = cellsOf(section)
    .slice(1)
    .map((cells) => `<tr>${cells.map((cell) => `<td>${escapeMarkup(cell)}</td>`).join('')}</tr>`);
  const region = `class="table" tabindex="0" role="region" aria-label="${titleOf(section)}"`;
  return `<div ${region}><table><tr>${headings.join('')}</tr>${rows.join('')}</table></div>`;
}

function sectionHtml(section: Section, paceTitle: string, colorOf: ColorOf): string {
  const maps = section.rows.map(heapFigure).join('');
  return `<section>
    <h3>${titleOf(section)} <span class="note">${section.description}</span></h3>
    ${listHtml(verdictOn(section))}
    <div class="charts">
      ${barFigure(paceTitle, paceMeasureOf(section), section, colorOf)}
      ${barFigure('Peak memory', PEAK, section, colorOf)}
      ${memoryChart(section, colorOf)}
    </div>
    ${tableHtml(section)}
    ${maps && `<h4>The heap near its peak</h4><p class="note">${keyOf(SHADES)}</p><div class="charts">${maps}</div>`}
  </section>`;
}

function termsHtml(title: string, terms: readonly (readonly [string, string])[]): string {
  const entries = terms.map(
    ([term, meaning]) => `<dt>${escapeMarkup(term)}</dt><dd>${escapeMarkup(meaning)}</dd>`,
  );
  return terms.length > 0 ? `<section><h3>${title}</h3><dl>${entries.join('')}</dl></section>` : '';
}

function choicesOf(sections: readonly Section[]): string[] {
  return [...new Set(sections.flatMap(({ rows }) => rows.map((row) => row.choice)))];
}

function glossaryHtml({ sections, settings }: Report): string {
  // The one choice of a run with --url is named for its address, and is no allocator.
  const own = sections.filter(
    ({ kind }) => kind === 'threads' || settings.storage !== "the server's",
  );
  const columns = columnsOf(...sections).map(({ heading, meaning }) => [heading, meaning] as const);
  return `<h2 id="terms">What the names mean</h2>
<p class="note">A figure is the median of the rounds, unless its column says otherwise. A dash means that the figure can't be measured for that choice.</p>
${termsHtml('Allocators', explainChoices(choicesOf(own)))}
${termsHtml('Columns', columns)}`;
}

/** One file, with no script and no outside resource. */
export function renderHtml(report: Report): string {
  const choices = choicesOf(report.sections);
  const colorOf: ColorOf = (choice) => COLORS[choices.indexOf(choice) % COLORS.length];
  const settings = Object.entries(report.settings).map(([name, value]) => `${name}: ${value}`);
  const parts = sectionsByKind(report).flatMap(([{ title, note, paceTitle }, sections]) => [
    `<h2>${title}</h2><p class="note">${note} Bars are medians, and lines are ranges.</p>`,
    rateCharts(sections, colorOf),
    ...sections.map((section) => sectionHtml(section, paceTitle, colorOf)),
  ]);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>internd load report</title>
<style>${STYLE}</style>
<main>
<h1>internd load report</h1>
<p class="note">${escapeMarkup(settings.join(' · '))}</p>
${report.isQuick ? `<p class="warning">${QUICK_WARNING}</p>` : ''}
<div class="advice"><p>${escapeMarkup(report.recommendation)}</p>${listHtml(report.caveats)}</div>
${baselineLines(report)
  .map((line) => `<p>${escapeMarkup(line)}</p>`)
  .join('')}
<div class="basis">${listHtml(report.basis)}</div>
<p><a href="#terms">What the allocators and the columns are</a></p>
${parts.join('\n')}
${glossaryHtml(report)}
</main>
</html>
`;
}
