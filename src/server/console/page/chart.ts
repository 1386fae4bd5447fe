/* One chart. uPlot draws on a canvas of its own, which `Plot` keeps in step with the points. */
import { bytes, timeOfDay } from './format.js';
import { heading } from './heading.js';
import type { Line, Panel, Point } from './panels.js';
import { Component, createRef, h, type ComponentChild } from './preact.js';
import type { State } from './state.js';
import uPlot from './uplot.js';

const HEIGHT = 140;
const LEAST_SPAN_SECONDS = 30;
const TICK_SECONDS = [5, 10, 15, 30, 60, 120, 300];
const POWERS_OF_TWO = Array.from({ length: 44 }, (_, power) => 2 ** power);

/** Read at each draw, so that the charts follow a change between light and dark. */
function themed(name: string, hexAlpha = ''): () => string {
  return () => getComputedStyle(document.documentElement).getPropertyValue(name) + hexAlpha;
}

/** The values with no neighbour, which a line can't show: a single request's latency, say. */
function isolatedPoints(plot: uPlot, series: number): number[] {
  const values = Array.from<number | null | undefined>(plot.data[series]);
  const has = (at: number): boolean => typeof values[at] === 'number';
  return [...values.keys()].filter((at) => has(at) && !has(at - 1) && !has(at + 1));
}

function seriesOf({ label, color, isDashed }: Line, format: Panel['format']): uPlot.Series {
  return {
    label,
    stroke: themed(color),
    fill: isDashed ? undefined : themed(color, '10'),
    width: isDashed ? 1 : 2,
    dash: isDashed ? [4, 4] : undefined,
    points: { show: false, filter: isolatedPoints, size: 6, fill: themed(color) },
    // With no pointer over the chart, the legend shows the latest value.
    value: (plot, _value, series, at) => {
      const value = plot.data[series].at(at ?? -1);
      return typeof value === 'number' ? format(value) : '–';
    },
  };
}

function optionsFor({ format, lines }: Panel): uPlot.Options {
  const axis = { stroke: themed('--muted'), ticks: { show: false }, font: '11px system-ui' };
  return {
    width: 0,
    height: HEIGHT,
    padding: [8, 26, 0, 0],
    cursor: { y: false, drag: { x: false } },
    legend: {
      markers: {
        dash: (_, series) => (lines[series - 1].isDashed ? 'dotted' : 'solid'),
        stroke: (_, series) => `var(${lines[series - 1].color})`,
        fill: (_, series) => (lines[series - 1].isDashed ? '' : `var(${lines[series - 1].color})`),
      },
    },
    scales: {
      x: { range: (_, first, last) => [Math.min(first, last - LEAST_SPAN_SECONDS), last] },
      y: { range: (_, least, most) => [Math.min(0, least), Math.max(1, most * 1.1)] },
    },
    axes: [
      {
        ...axis,
        size: 24,
        space: 80,
        incrs: TICK_SECONDS,
        grid: { show: false },
        values: (_, all) => all.map(timeOfDay),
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
    series: [{}, ...lines.map((line) => seriesOf(line, format))],
  };
}

interface PlotProps {
  readonly panel: Panel;
  readonly points: readonly Point[];
}

function dataOf({ panel, points }: PlotProps): uPlot.AlignedData {
  return [
    points.map(({ atSeconds }) => atSeconds),
    ...panel.lines.map((line) => points.map(({ values }) => values?.get(line) ?? null)),
  ];
}

class Plot extends Component<PlotProps> {
  private readonly holder = createRef<HTMLDivElement>();
  private plot?: uPlot;
  private readonly resizing = new ResizeObserver(([{ contentRect }]) =>
    this.plot?.setSize({ width: contentRect.width, height: HEIGHT }),
  );

  override componentDidMount(): void {
    const holder = this.holder.current as HTMLDivElement;
    this.plot = new uPlot(optionsFor(this.props.panel), dataOf(this.props), holder);
    this.resizing.observe(holder);
  }

  override componentDidUpdate({ points }: PlotProps): void {
    if (points !== this.props.points) this.plot?.setData(dataOf(this.props));
  }

  override componentWillUnmount(): void {
    this.resizing.disconnect();
    this.plot?.destroy();
  }

  render(): ComponentChild {
    return h('div', { ref: this.holder });
  }
}

/** What stands in for a chart that has nothing to draw. It speaks only of time that the page saw. */
function quietMessage({ lines, quiet }: Panel, points: readonly Point[]): string | undefined {
  if (points.some(({ values }) => lines.some((line) => values?.get(line)))) return undefined;
  const firstAfterGap = points.at(points.findLastIndex(({ values }) => !values) + 1);
  return firstAfterGap ? quiet(timeOfDay(firstAfterGap.atSeconds)) : 'No figures from the server';
}

export function chart(panel: Panel, state: State): ComponentChild {
  const quiet = quietMessage(panel, state.points);
  return h(
    'section',
    { class: 'card', 'aria-label': panel.title },
    heading(panel.title, state),
    h(
      'div',
      { class: 'plot' },
      h(Plot, { panel, points: state.points }),
      quiet && h('p', { class: 'quiet' }, quiet),
    ),
  );
}
