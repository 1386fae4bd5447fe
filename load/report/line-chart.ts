import { escapeMarkup } from './chart.js';

/** About a phone's width, so that the labels are not shrunk there. */
const [WIDTH, HEIGHT] = [320, 130];
const [LEFT, RIGHT, TOP, BOTTOM] = [62, 26, 8, 22];

export interface Line {
  readonly color: string;
  readonly isDashed?: boolean;
  readonly points: readonly (readonly [x: number, y: number])[];
}

export interface Axis {
  readonly format: (value: number) => string;
  /** Otherwise it starts at zero. */
  readonly isLogarithmic?: boolean;
}

/** Gives a value's place from 0 to 1, and the values to label. */
function scaleOf(
  { isLogarithmic }: Axis,
  values: number[],
): { placeOf: (value: number) => number; ticks: number[] } {
  const [warp, unwarp] = isLogarithmic ? [Math.log, Math.exp] : [Number, Number];
  const low = isLogarithmic ? warp(Math.min(...values)) : 0;
  const span = warp(Math.max(...values)) - low || 1;
  return {
    placeOf: (value) => (warp(value) - low) / span,
    ticks: [0, 0.5, 1].map((share) => unwarp(low + share * span)),
  };
}

/** A whole SVG element. The title is its name for a screen reader, and is not drawn. */
export function lineChart(title: string, lines: readonly Line[], across: Axis, up: Axis): string {
  const points = lines.flatMap((line) => line.points);
  const [horizontal, vertical] = [across, up].map((axis, at) =>
    scaleOf(
      axis,
      points.map((point) => point[at]),
    ),
  );
  const xOf = (value: number): number =>
    Math.round(LEFT + horizontal.placeOf(value) * (WIDTH - LEFT - RIGHT));
  const yOf = (value: number): number =>
    Math.round(HEIGHT - BOTTOM - vertical.placeOf(value) * (HEIGHT - TOP - BOTTOM));
  const parts = [
    ...vertical.ticks.flatMap((value) => [
      `<path d="M${LEFT} ${yOf(value)}H${WIDTH - RIGHT}" stroke="#8884"/>`,
      `<text x="${LEFT - 6}" y="${yOf(value) + 4}" text-anchor="end">${up.format(value)}</text>`,
    ]),
    ...horizontal.ticks.map(
      (value) =>
        `<text x="${xOf(value)}" y="${HEIGHT - 5}" text-anchor="middle">${across.format(value)}</text>`,
    ),
    ...lines.map(({ color, isDashed, points: own }) => {
      const path = own.map(([x, y]) => `${xOf(x)},${yOf(y)}`).join(' ');
      return `<polyline points="${path}" fill="none" stroke="${color}" stroke-width="2"${isDashed ? ' stroke-dasharray="4 3"' : ''}/>`;
    }),
  ];
  return `<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${escapeMarkup(title)}" font-size="12" fill="currentColor">${parts.join('\n')}</svg>`;
}
