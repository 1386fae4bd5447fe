import type { Stats } from './api.js';
import { make } from './dom.js';
import { bytes } from './format.js';
import type { Panel } from './panels.js';
import uPlot from './uplot.js';

const HEIGHT = 150;

const MAX_POINTS = 300;
const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600];
const POWERS_OF_TWO = Array.from({ length: 36 }, (_, power) => 2 ** power);

/** Read at each draw, so that the charts follow a change between light and dark. */
function themed(name: string): () => string {
  return () => getComputedStyle(document.documentElement).getPropertyValue(name);
}

function optionsFor({ format, lines }: Panel): uPlot.Options {
  const axis = { stroke: themed('--muted'), ticks: { show: false }, font: '11px system-ui' };
  const clock = (seconds: number): string => new Date(seconds * 1000).toLocaleTimeString('en-GB');
  const series = lines.map(({ label, color, isDashed }): uPlot.Series => ({
    label,
    stroke: color,
    fill: isDashed ? undefined : `${color}14`,
    width: isDashed ? 1 : 2,
    dash: isDashed ? [4, 4] : undefined,
    points: { show: false },
    // With no pointer over the chart, the legend shows the latest value.
    value: (plot, _value, line, at) => {
      const value = plot.data[line].at(at ?? -1);
      return typeof value === 'number' ? format(value) : '–';
    },
  }));
  return {
    width: 0,
    height: HEIGHT,
    padding: [8, 24, 0, 0],
    cursor: { y: false, drag: { x: false } },
    legend: { markers: { dash: (_, line) => (lines[line - 1].isDashed ? 'dotted' : 'solid') } },
    scales: {
      // However little has been seen so far, it fills the chart.
      x: { range: (_, first, last) => [Math.min(first, last - 1), last] },
      y: { range: (_, least, most) => [Math.min(0, least), Math.max(1, most * 1.1)] },
    },
    axes: [
      {
        ...axis,
        size: 24,
        space: 90,
        incrs: TICK_SECONDS,
        grid: { show: false },
        values: (_, all) => all.map(clock),
      },
      {
        ...axis,
        size: 58,
        space: 24,
        grid: { stroke: themed('--line'), width: 1 },
        values: (_, all) => all.map(format),
        ...(format === bytes && { incrs: POWERS_OF_TWO }),
      },
    ],
    series: [{}, ...series],
  };
}

export class Chart {
  readonly card: HTMLElement;
  private readonly quiet: HTMLElement;
  private readonly plot: uPlot;
  private readonly columns: (number | null)[][];

  constructor(private readonly panel: Panel) {
    const holder = make('div', 'plot', (this.quiet = make('p', 'quiet', panel.quiet)));
    this.card = make('section', 'card', make('h2', '', panel.title), holder);
    this.columns = [[], ...panel.lines.map(() => [])];
    this.plot = new uPlot(optionsFor(panel), this.columns as uPlot.AlignedData, holder);
    const fit = (): void => this.plot.setSize({ width: holder.clientWidth, height: HEIGHT });
    new ResizeObserver(fit).observe(holder);
  }

  add(now: Stats, before: Stats): void {
    const point = [Date.now() / 1000, ...this.panel.lines.map((line) => line.value(now, before))];
    this.columns.forEach((column, at) => {
      if (column.push(point[at]) > MAX_POINTS) column.shift();
    });
    this.quiet.hidden = this.columns.slice(1).some((column) => column.some(Boolean));
    this.plot.setData(this.columns as uPlot.AlignedData);
  }
}
