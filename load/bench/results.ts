import { formatTable } from '../../src/cli/terminal.js';
import { BAR_PITCH, barChart, CHART_WIDTH } from '../report/chart.js';
import { formatNumber } from '../report/format.js';
import { type Spread, spreadOf } from '../statistics.js';

/** A ratio between two systems on one figure, and the bound that it should keep, if any. */
export interface Target {
  readonly figure: string;
  readonly ours: string;
  /** Of several, the one that makes the bound hardest to keep. */
  readonly peers: readonly string[];
  readonly bound?: { readonly atLeast: number } | { readonly atMost: number };
}

const CHART_COLUMNS = 2;
const CHART_MARGIN = 16;

function spreadCells({ median, low, high }: Spread): string[] {
  return [formatNumber(median), `${formatNumber(low)}–${formatNumber(high)}`];
}

/** For each figure and system, a value from each round. */
export class Results {
  readonly figures: Record<string, Record<string, number[]>> = {};
  private readonly targets = new Map<string, Target>();

  record(figure: string, system: string, value: number): void {
    ((this.figures[figure] ??= {})[system] ??= []).push(value);
  }

  aim(
    figure: string,
    ours: string,
    peer: string | readonly { name: string }[],
    bound?: Target['bound'],
  ): void {
    const peers = typeof peer === 'string' ? [peer] : peer.map(({ name }) => name);
    this.targets.set([figure, ours, peers].join(), { figure, ours, peers, bound });
  }

  render(): string {
    const tables = Object.entries(this.figures).map(([figure, systems]) => {
      const rows = Object.entries(systems).map(([name, all]) => [
        name,
        ...spreadCells(spreadOf(all)),
      ]);
      return formatTable([[figure, 'median', 'range'], ...rows], 1);
    });
    const header = ['figure', 'ratio of', 'median', 'range', 'target', ''];
    const rows = [...this.targets.values()].flatMap((target) => this.judge(target));
    return [...tables, formatTable([header, ...rows], 2)].join('\n');
  }

  /** The figures whose names match, side by side. */
  chart(pattern: RegExp): string {
    const chosen = Object.entries(this.figures).filter(([figure]) => pattern.test(figure));
    const bars = Math.max(0, ...chosen.map(([, systems]) => Object.keys(systems).length));
    const panelHeight = (bars + 1) * BAR_PITCH + CHART_MARGIN;
    const panels = chosen.map(([figure, systems], index) => {
      const drawn = Object.entries(systems).map(([label, values]) => {
        const color = label.startsWith('internd') ? '#2563eb' : '#94a3b8';
        return { label, color, ...spreadOf(values) };
      });
      const x = CHART_MARGIN + (index % CHART_COLUMNS) * CHART_WIDTH;
      const y = CHART_MARGIN + Math.floor(index / CHART_COLUMNS) * panelHeight;
      return `<g transform="translate(${x} ${y})">${barChart(figure, drawn, formatNumber)}</g>`;
    });
    const width = CHART_COLUMNS * CHART_WIDTH + 2 * CHART_MARGIN;
    const height = Math.ceil(chosen.length / CHART_COLUMNS) * panelHeight + CHART_MARGIN;
    return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="sans-serif" color="#1f2937">
<rect width="100%" height="100%" fill="#fff"/>
${panels.join('\n')}
</svg>
`;
  }

  /** Each round gives a ratio of its own, since the machine's speed drifts between rounds. */
  private judge({ figure, ours, peers, bound }: Target): string[][] {
    const systems: Partial<Record<string, number[]>> = this.figures[figure] ?? {};
    const ratios = peers.flatMap((peer) => {
      const [own, other] = [systems[ours], systems[peer]];
      return own && other
        ? { peer, ...spreadOf(own.map((value, round) => value / other[round])) }
        : [];
    });
    const ratio = ratios
      .sort((left, right) => left.median - right.median)
      .at(bound && 'atMost' in bound ? -1 : 0);
    if (!ratio) return [];
    const cells = [figure, `${ours} / ${ratio.peer}`, ...spreadCells(ratio)];
    if (!bound) return [[...cells, '', '']];
    const [wanted, isMet] =
      'atLeast' in bound
        ? [`≥ ${bound.atLeast}`, ratio.median >= bound.atLeast]
        : [`≤ ${bound.atMost}`, ratio.median <= bound.atMost];
    return [[...cells, wanted, isMet ? 'met' : 'MISSED']];
  }
}
