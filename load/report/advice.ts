/* Verdicts and the recommendation. Each names its measure, with figures that stand in the tables. */
import { type Spread, spreadOf, sum } from '../statistics.js';
import {
  HELD,
  isWorse,
  LATENCY,
  type Measure,
  paceMeasureOf,
  PEAK,
  SPEED,
  spreadOn,
  timesWorse,
} from './measures.js';
import { type Row, titleOf, type Table } from './rows.js';

interface Entrant {
  readonly choice: string;
  readonly spread: Spread;
}

/** One measure, in one place. */
interface Contest {
  readonly measure: Measure;
  readonly where: string;
  /** The best first. */
  readonly entrants: Entrant[];
}

function names(choices: readonly string[]): string {
  return new Intl.ListFormat('en-GB').format(choices);
}

function contestOf(measure: Measure, where: string, entrants: Entrant[]): Contest {
  return {
    measure,
    where,
    entrants: entrants.sort((left, right) => timesWorse(measure, left.spread, right.spread) - 1),
  };
}

function contestIn(table: Table, measure: Measure, rows: readonly Row[] = table.rows): Contest {
  const entrants = rows.flatMap(({ choice, samples }) => {
    const spread = spreadOn(measure, samples);
    return spread ? { choice, spread } : [];
  });
  return contestOf(measure, `in ${titleOf(table)}`, entrants);
}

/** Those that it trails beyond noise. The best may not be one, if its own range is wide. */
function bettersOf({ measure, entrants }: Contest, { spread }: Entrant): Entrant[] {
  return entrants.filter((other) => isWorse(measure, spread, other.spread));
}

function losersOf(contest: Contest): Entrant[] {
  return contest.entrants.filter((entrant) => bettersOf(contest, entrant).length > 0);
}

function margin(measure: Measure, winner: Entrant, loser: Entrant): string {
  const times = timesWorse(measure, loser.spread, winner.spread).toFixed(1);
  const [own, other] = [winner, loser].map(({ spread }) => measure.format(spread.median));
  return measure === SPEED
    ? `${winner.choice} does ${own}, which is ${times} times ${loser.choice}`
    : `${winner.choice} has ${own}, and ${loser.choice} ${other}, which is ${times} times as much`;
}

export function verdictOn(table: Table): string {
  const behind = table.rows.flatMap(({ choice, samples }) =>
    [...new Set(samples.flatMap((sample) => sample.behind ?? []))].map((who) =>
      who === 'server'
        ? `The server could not keep up with this rate, with ${choice}: its latencies grow with the length of the run.`
        : `The generator could not keep up with this rate, with ${choice}: its latencies are partly the generator's.`,
    ),
  );
  const findings = [paceMeasureOf(table), PEAK, HELD].flatMap((measure, index) => {
    const contest = contestIn(table, measure);
    const { entrants } = contest;
    const losers = losersOf(contest);
    const level = entrants.filter((each) => !losers.includes(each)).map(({ choice }) => choice);
    const tie =
      index === 0 && level.length > 1
        ? [`On ${measure.label}, ${names(level)} are within noise.`]
        : [];
    if (losers.length === 0) return tie;
    const [winner] = bettersOf(contest, losers[0]);
    return [...tie, `On ${measure.label}, ${margin(measure, winner, losers[0])}.`];
  });
  return [...behind, ...findings].join(' ');
}

/** Speed counts over all the closed-loop tables together: each round's geometric mean. */
function speedContest(tables: readonly Table[], choices: readonly string[]): Contest[] {
  if (tables.length === 0) return [];
  const entrants = choices.map((choice) => {
    const rows = tables.flatMap((table) => table.rows.filter((row) => row.choice === choice));
    const meanOf = (round: number): number =>
      Math.exp(sum(rows.map((row) => Math.log(row.samples[round].perSecond))) / rows.length);
    return { choice, spread: spreadOf(rows[0].samples.map((_, round) => meanOf(round))) };
  });
  const where =
    tables.length === 1 ? `in ${titleOf(tables[0])}` : 'as the geometric mean of the tables';
  return [contestOf(SPEED, where, entrants)];
}

/** In the order in which they count. */
function contestsAmong(tables: readonly Table[], choices: readonly string[]): Contest[][] {
  const closed = tables.filter(({ rate }) => rate === undefined);
  const on = (measure: Measure, some = tables): Contest[] =>
    some.map((table) =>
      contestIn(
        table,
        measure,
        table.rows.filter(({ choice }) => choices.includes(choice)),
      ),
    );
  return [
    speedContest(closed, choices),
    on(
      LATENCY,
      tables.filter((table) => !closed.includes(table)),
    ),
    on(PEAK),
    on(HELD),
  ];
}

/** The clearest loss on the first measure that has any. */
function decisive(groups: Contest[][]): Contest | undefined {
  const widest = ({ measure, entrants }: Contest): number =>
    timesWorse(measure, entrants[entrants.length - 1].spread, entrants[0].spread);
  const decided = groups.map((contests) =>
    contests.filter((contest) => losersOf(contest).length > 0),
  );
  return decided
    .find((contests) => contests.length > 0)
    ?.sort((left, right) => widest(right) - widest(left))[0];
}

/** What a server does over HTTP decides; the workloads do only where nothing else ran. */
export function recommend(all: readonly Table[], defaultChoice: string | undefined): string {
  const http = all.filter(({ kind }) => kind === 'http');
  const tables = http.length > 0 ? http : all;
  const rowsOf = (choice: string): Row[] =>
    tables.flatMap(({ rows }) => rows.filter((row) => row.choice === choice));
  const choices = tables[0].rows
    .filter((row) => row.peakBytes !== null && rowsOf(row.choice).length === tables.length)
    .map(({ choice }) => choice);
  const leaking = choices.filter((choice) =>
    rowsOf(choice).some((row) => Boolean(row.leakedBytes)),
  );
  const warning = leaking.length > 0 ? [`${names(leaking)} leaked memory.`] : [];
  let left = choices.filter((choice) => !leaking.includes(choice));
  if (left.length === 0) return warning.join('');
  if (choices.length === 1) return 'There was one choice, so there is nothing to compare it with.';

  const decided: Contest[] = [];
  for (let contest; (contest = decisive(contestsAmong(tables, left)));) {
    const out = losersOf(contest).map(({ choice }) => choice);
    left = left.filter((choice) => !out.includes(choice));
    decided.push(contest);
  }
  const chosen = left.find((choice) => choice === defaultChoice) ?? left[0];
  const reasons = decided.map((contest) => {
    const losers = losersOf(contest);
    const betters = bettersOf(contest, losers[0]);
    const winner = betters.find(({ choice }) => choice === chosen) ?? betters[0];
    const ruledOut = names(losers.map(({ choice }) => choice));
    return `The ${contest.measure.label} ${contest.where} rules out ${ruledOut}: ${margin(contest.measure, winner, losers[0])}.`;
  });
  const hasNoDifference = decided.length === 0 && left.length > 1;
  const advice =
    chosen === defaultChoice
      ? `Use ${chosen}: keep the default.`
      : `Use ${chosen}${hasNoDifference ? ', or keep the default' : ''}.`;
  const tie =
    left.length > 1 ? [`${names(left)} are within noise of each other on every measure.`] : [];
  return [...warning, advice, ...reasons, ...tie].join(' ');
}
