import { spreadOf } from '../statistics.js';
import { type Bar, BAR_PITCH, barChart, CHART_WIDTH, escapeMarkup } from './chart.js';
import { formatBytes, formatNumber } from './format.js';
import type { Report, Section } from './summary.js';
import { KINDS, sectionsByKind, tableOf } from './text.js';

const COLORS = ['#3b82f6', '#f59e0b', '#10b981', '#a855f7', '#ef4444', '#06b6d4', '#94a3b8'];

const STYLE = `
  :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
  body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
  h2 { margin: 2.5rem 0 0 } h3, p { margin: .3rem 0 }
  .note, th, h3 span { color: #7b8494; font-weight: 400 }
  .advice { margin: 1rem 0; padding: .8rem 1rem; border-left: 4px solid #3b82f6; background: #3b82f61a }
  section { margin: 1rem 0; padding: .8rem 1rem; border: 1px solid #8884; border-radius: 8px }
  .charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(20rem, 100%), 1fr)); gap: 1rem; margin: .8rem 0 }
  .table { overflow-x: auto }
  table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
  th, td { padding: .25rem .5rem; text-align: right; border-top: 1px solid #8883 }
  tr > :first-child { text-align: left }`;

function chart(title: string, bars: Bar[], format: (value: number) => string): string {
  const box = `0 0 ${CHART_WIDTH} ${(bars.length + 1) * BAR_PITCH}`;
  return `<svg viewBox="${box}" role="img" aria-label="${title}">${barChart(title, bars, format)}</svg>`;
}

function sectionHtml(section: Section, choices: readonly string[]): string {
  const bars = (field: 'perSecond' | 'peakBytes'): Bar[] =>
    section.rows.flatMap(({ choice, samples }) => {
      const values = samples.flatMap((sample) => sample[field] ?? []);
      const color = COLORS[choices.indexOf(choice) % COLORS.length];
      return values.length > 0 ? { label: choice, color, ...spreadOf(values) } : [];
    });
  const rows = tableOf(section).map((cells, index) => {
    const tag = index === 0 ? 'th' : 'td';
    return `<tr>${cells.map((cell) => `<${tag}>${escapeMarkup(cell)}</${tag}>`).join('')}</tr>`;
  });
  return `<section>
    <h3>${section.name} <span>${section.description}</span></h3>
    <p>${escapeMarkup(section.verdict)}</p>
    <div class="charts">
      ${chart(`${KINDS[section.kind].unit}, more is better`, bars('perSecond'), formatNumber)}
      ${chart('peak memory, less is better', bars('peakBytes'), formatBytes)}
    </div>
    <div class="table"><table>${rows.join('')}</table></div>
  </section>`;
}

/** One file, with no script and no outside resource. */
export function renderHtml(report: Report): string {
  const choices = [
    ...new Set(report.sections.flatMap(({ rows }) => rows.map((row) => row.choice))),
  ];
  const settings = Object.entries(report.settings).map(([name, value]) => `${name}: ${value}`);
  const parts = sectionsByKind(report).flatMap(([{ title, note }, sections]) => [
    `<h2>${title}</h2><p class="note">${note} Bars are medians, and lines are ranges.</p>`,
    ...sections.map((section) => sectionHtml(section, choices)),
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
${parts.join('\n')}
</html>
`;
}
