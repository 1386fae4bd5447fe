import type { Spread } from '../statistics.js';

export const CHART_WIDTH = 460;
export const BAR_PITCH = 26;

const BAR_HEIGHT = 16;
const LABEL_WIDTH = 165;
const VALUE_WIDTH = 65;

export interface Bar extends Spread {
  readonly label: string;
  readonly color: string;
}

export function escapeMarkup(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** SVG elements: a title, and a bar from zero for each median, with a line over its range. */
export function barChart(title: string, bars: Bar[], format: (value: number) => string): string {
  const most = Math.max(Number.MIN_VALUE, ...bars.map((bar) => bar.high));
  const lengthOf = (value: number): number =>
    Math.round((value / most) * (CHART_WIDTH - LABEL_WIDTH - VALUE_WIDTH));
  const drawn = bars.map(({ label, color, median, low, high }, index) => {
    const y = (index + 1.5) * BAR_PITCH;
    const [from, to] = [low, high].map((value) => LABEL_WIDTH + lengthOf(value));
    return [
      `<text x="${LABEL_WIDTH - 8}" y="${y + 4}" text-anchor="end">${escapeMarkup(label)}</text>`,
      `<rect x="${LABEL_WIDTH}" y="${y - BAR_HEIGHT / 2}" width="${Math.max(1, lengthOf(median))}" height="${BAR_HEIGHT}" rx="2" fill="${color}"/>`,
      `<path d="M${from} ${y}H${to}" stroke="currentColor"/>`,
      `<text x="${to + 6}" y="${y + 4}">${format(median)}</text>`,
    ].join('');
  });
  const heading = `<text y="${BAR_PITCH * 0.6}" font-weight="600">${escapeMarkup(title)}</text>`;
  return `<g font-size="13" fill="currentColor">${[heading, ...drawn].join('\n')}</g>`;
}
