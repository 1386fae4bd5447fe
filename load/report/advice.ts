/* The recommendation, the figures that speak against it, and what it rests on. */
import { spreadOf, sum } from '../statistics.js';
import { allocatorsIn, isScratchRow } from './allocators.js';
import {
  describe,
  type Finding,
  findingsOf,
  listOf,
  measuresOf,
  rank,
  type Ranking,
  rankRows,
  widestRatio,
} from './findings.js';
import { HELD, isWorse, LATENCY, type Measure, paceMeasureOf, PEAK, SPEED } from './measures.js';
import { type Row, type Table, titleOf } from './rows.js';

/** Among many tables, one shows a lead by chance more often, so a single table needs a wider one. */
const SPEED_IN_ONE_TABLE: Measure = { ...SPEED, noiseRatio: 1.5 };

const DIFFER_ON_THREADS = 'The allocators differ on threads, but those tables do not decide.';

/** A finding, with its place: "in tenants", say. */
type Evidence = Finding & { readonly where: string };

export interface Advice {
  readonly recommendation: string;
  /** The widest differences that did not decide. */
  readonly caveats: string[];
  /** Sentences that say how the recommendation was reached. */
  readonly basis: string[];
}

function rowsOf(table: Table, choices: readonly string[]): Row[] {
  return table.rows.filter(({ choice }) => choices.includes(choice));
}

function evidenceOf(ranking: Ranking, where: string): Evidence[] {
  return findingsOf(ranking).map((finding) => ({ ...finding, where }));
}

function evidenceIn(
  tables: readonly Table[],
  measure: Measure,
  choices: readonly string[],
): Evidence[] {
  return tables.flatMap((table) =>
    evidenceOf(rankRows(measure, rowsOf(table, choices)), `in ${titleOf(table)}`),
  );
}

/** Speed over all the tables together, from each round's geometric mean. */
function overallSpeed(tables: readonly Table[], choices: readonly string[]): Evidence[] {
  if (tables.length < 2) return evidenceIn(tables, SPEED, choices);
  const entrants = choices.map((choice) => {
    const rows = tables.flatMap((table) => rowsOf(table, [choice]));
    const meanOf = (round: number): number =>
      Math.exp(sum(rows.map((row) => Math.log(row.samples[round].perSecond))) / rows.length);
    return { choice, spread: spreadOf(rows[0].samples.map((_, round) => meanOf(round))) };
  });
  return evidenceOf(rank(SPEED, entrants), 'as the geometric mean of the tables');
}

/** A wide lead in one table, over those who do not make up for it in another. */
function unansweredLeads(tables: readonly Table[], choices: readonly string[]): Evidence[] {
  const beatsSomewhere = (winner: string, loser: string): boolean =>
    tables.some((table) => {
      const [[ahead], [behind]] = [winner, loser].map((choice) => rowsOf(table, [choice]));
      return isWorse(SPEED, behind.perSecond, ahead.perSecond);
    });
  return evidenceIn(tables, SPEED_IN_ONE_TABLE, choices).flatMap((lead) => {
    const behind = lead.behind.filter(({ choice }) => !beatsSomewhere(choice, lead.leader.choice));
    return behind.length > 0 ? { ...lead, behind } : [];
  });
}

function widest(evidence: readonly Evidence[]): Evidence | undefined {
  return evidence.toSorted((left, right) => widestRatio(right) - widestRatio(left)).at(0);
}

/** The widest clear difference, on the first measure that has any. */
function decisive(tables: readonly Table[], choices: readonly string[]): Evidence | undefined {
  const closedLoop = tables.filter(({ rate }) => rate === undefined);
  const paced = tables.filter(({ rate }) => rate !== undefined);
  return [
    overallSpeed(closedLoop, choices),
    unansweredLeads(closedLoop, choices),
    evidenceIn(paced, LATENCY, choices),
    evidenceIn(tables, PEAK, choices),
    evidenceIn(tables, HELD, choices),
  ]
    .map((evidence) => widest(evidence.filter(({ strength }) => strength === 'clear')))
    .find(Boolean);
}

/** Rules out one group of choices after another, until no clear difference is left. */
function narrow(
  tables: readonly Table[],
  choices: string[],
): { left: string[]; reasons: string[] } {
  const evidence = decisive(tables, choices);
  if (!evidence) return { left: choices, reasons: [] };
  const out = evidence.behind.map(({ choice }) => choice);
  const reason = `The ${evidence.measure.label} ${evidence.where} rules out ${listOf(out)}: ${describe(evidence)}.`;
  const { left, reasons } = narrow(
    tables,
    choices.filter((choice) => !out.includes(choice)),
  );
  return { left, reasons: [reason, ...reasons] };
}

/** Where any of `subjects` trails: the widest gap in speed or latency, and the widest in memory. */
function widestGaps(
  tables: readonly Table[],
  choices: readonly string[],
  subjects = choices,
): string[] {
  const gaps = tables
    .flatMap((table) =>
      measuresOf(table).flatMap((measure) => evidenceIn([table], measure, choices)),
    )
    .map((gap) => ({
      ...gap,
      behind: gap.behind.filter(({ choice }) => subjects.includes(choice)),
    }))
    .filter(({ behind }) => behind.length > 0);
  return [
    [SPEED, LATENCY],
    [PEAK, HELD],
  ].flatMap((measures) => {
    const own = gaps.filter(({ measure }) => measures.includes(measure));
    // A gap that is large only as a ratio must not hide one that matters.
    const gap = widest(own.filter(({ strength }) => strength !== 'small')) ?? widest(own);
    return gap ? `On ${gap.measure.label} ${gap.where}, ${describe(gap)}.` : [];
  });
}

/** The rows that a user can choose between: in every table, and neither a peer nor for scratch. */
function choicesIn(tables: readonly Table[]): string[] {
  return (tables.at(0)?.rows ?? [])
    .filter(({ choice, peakBytes }) => peakBytes !== null && !isScratchRow(choice))
    .map(({ choice }) => choice)
    .filter((choice) => tables.every((table) => rowsOf(table, [choice]).length > 0));
}

/** How those that are left stand against each other, or the last one against the rest. */
function standing(tables: readonly Table[], left: readonly string[], hasGaps: boolean): string[] {
  if (left.length === 1) return hasGaps ? ['It does not lead everywhere.'] : [];
  const place = tables[0].kind === 'http' ? 'over HTTP' : 'on threads';
  const labels = [...new Set(tables.map((table) => paceMeasureOf(table).label)), 'memory'];
  return hasGaps
    ? [`The tables ${place} show differences, but do not settle it between ${listOf(left)}.`]
    : [`${listOf(left)} are within noise of each other in ${listOf(labels)} ${place}.`];
}

function basisOf(tables: readonly Table[], others: readonly Table[]): string[] {
  const titles = listOf(tables.map(titleOf));
  const rounds = `${tables[0].rows[0].samples.length} rounds`;
  const percent = ({ noiseRatio }: Measure): string => `${Math.round(100 * (noiseRatio - 1))}%`;
  const least = (measure: Measure): string =>
    `${percent(measure)} and ${measure.format(measure.noiseGap)}`;
  const isPaced = tables.some(({ rate }) => rate !== undefined);
  const pace = isPaced
    ? `p99 latency (${least(LATENCY)})`
    : `speed (${percent(SPEED)} over all the tables, or ${percent(SPEED_IN_ONE_TABLE)} in one, if no other shows the reverse)`;
  return [
    tables[0].kind === 'http'
      ? `This advice rests on ${rounds} over HTTP of ${titles}.`
      : `This advice rests on ${rounds} on threads of ${titles}. No server was run, and in one the differences are far smaller.`,
    ...(others.length > 0
      ? [
          'The tables on threads time an allocator alone, which is a small part of what a server does, so they count only if they show a leak.',
        ]
      : []),
    `A leak rules a choice out. Then come ${pace}, peak memory, and memory held afterwards (each ${least(PEAK)}). No other column counts.`,
    "A difference counts if the medians are further apart than that, and the rounds' ranges do not overlap. Where they overlap, a longer run on a quiet machine may settle it.",
  ];
}

/** What a server does over HTTP decides. The workloads on threads do only where nothing else ran. */
export function advise(all: readonly Table[], defaultChoice: string | undefined): Advice {
  const http = all.filter(({ kind }) => kind === 'http');
  const tables = http.length > 0 ? http : all;
  const others = all.filter((table) => !tables.includes(table));
  const leaking = [
    ...new Set(
      all.flatMap(({ rows }) => rows.flatMap((row) => (row.leakedBytes ? row.choice : []))),
    ),
  ];
  const warning = leaking.length > 0 ? [`${listOf(leaking)} leaked memory.`] : [];
  const compared = choicesIn(tables);
  const choices = compared.filter((choice) =>
    [choice, ...allocatorsIn(choice)].every((name) => !leaking.includes(name)),
  );
  if (compared.length < 2 || choices.length === 0) {
    const alone = 'There was one choice, so there is nothing to compare it with.';
    return { recommendation: warning.at(0) ?? alone, caveats: [], basis: [] };
  }

  const { left, reasons } = narrow(tables, choices);
  const chosen = left.find((choice) => choice === defaultChoice) ?? left[0];
  const gaps = widestGaps(tables, choices, left);
  const threadGaps = widestGaps(others, choicesIn(others)).slice(0, 1);
  const sentences = [
    ...warning,
    chosen === defaultChoice ? `Use ${chosen}: keep the default.` : `Use ${chosen}.`,
    ...reasons,
    ...standing(tables, left, gaps.length > 0),
    ...(threadGaps.length > 0 ? [DIFFER_ON_THREADS] : []),
  ];
  return {
    recommendation: sentences.join(' '),
    caveats: [...gaps, ...threadGaps],
    basis: basisOf(tables, others),
  };
}
