/* The gate for CI: a run against an earlier one. */
import { readFile } from 'node:fs/promises';
import { toUtf8 } from '../../src/wire/text/encoding.js';
import { bufferOf } from '../../src/wire/bytes.js';
import { messageOf } from '../../src/wire/errors.js';
import type { Trial } from '../sample.js';
import {
  HELD,
  isWorse,
  type Measure,
  paceMeasureOf,
  PEAK,
  spreadOn,
  timesWorse,
} from './measures.js';
import { type Row, titleOf } from './rows.js';
import type { Report } from './summary.js';

/** Runs at different times share no rounds, so a machine's drift is noise too. */
const DRIFT_RATIOS: Partial<Record<Measure['field'], number>> = { perSecond: 1.4, p99Ms: 2 };

const MUST_MATCH = ['keys', 'batch', 'connections', 'threads', 'storage'];

function rowIn(report: Report, trial: Omit<Trial, 'samples'>, choice: string): Row | undefined {
  const section = report.sections.find(
    (each) => each.kind === trial.kind && titleOf(each) === titleOf(trial),
  );
  // The one choice of a run with --url is named for its address, which may change.
  const isRemote = report.settings.storage === "the server's" && trial.kind === 'http';
  return section?.rows.find((row) => isRemote || row.choice === choice);
}

/** Refuses, before anything runs, a report that this run could not be compared with. */
export async function readBaseline(
  path: string,
  settings: Report['settings'],
  trials: readonly Trial[],
): Promise<Report> {
  let report: Report;
  try {
    report = JSON.parse(bufferOf(toUtf8(await readFile(path), undefined)).toString()) as Report;
    const isWhole = report.sections.every(({ rows }) =>
      rows.every(({ samples }) => samples.length > 0),
    );
    if (!isWhole || typeof report.settings !== 'object') throw new TypeError();
  } catch (error) {
    const problem = error instanceof TypeError ? 'it has other fields' : messageOf(error);
    throw new Error(`--baseline ${path} is no report.json of internd load (${problem}).`, {
      cause: error,
    });
  }
  const differing = MUST_MATCH.find((name) => report.settings[name] !== settings[name]);
  if (differing) {
    throw new Error(
      `--baseline was run with ${differing} ${report.settings[differing]}, and this run has ${settings[differing]}. Use the same flags.`,
    );
  }
  if (
    trials.some((trial) => [...trial.samples.keys()].some((choice) => rowIn(report, trial, choice)))
  )
    return report;
  throw new Error('--baseline has none of the scenarios and choices of this run.');
}

export function regressionsOf(report: Report, baseline: Report): string[] {
  return report.sections.flatMap((section) =>
    section.rows.flatMap(({ choice, samples, peakBytes }) =>
      [paceMeasureOf(section), PEAK, HELD].flatMap((measure) => {
        const now = spreadOn(measure, samples);
        const then = spreadOn(measure, rowIn(baseline, section, choice)?.samples ?? []);
        // A row with no memory figures is a peer, and no choice of ours.
        if (
          peakBytes === null ||
          !now ||
          !then ||
          !isWorse(measure, now, then, DRIFT_RATIOS[measure.field])
        )
          return [];
        const [from, to] = [then, now].map(({ median }) => measure.format(median));
        return `${choice}, in ${titleOf(section)}: ${measure.label} went from ${from} to ${to}, ${timesWorse(measure, now, then).toFixed(1)} times worse.`;
      }),
    ),
  );
}
