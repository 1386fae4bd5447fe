import { Progress } from '../../src/cli/terminal.js';
import { inTurn } from '../lists.js';
import { MissingError } from './datasets.js';
import { LocalPostgres } from './local-postgres.js';
import { Results } from './results.js';

/** What every measure is given. */
export class Bench {
  readonly results = new Results();
  /** What was left out, and how to get it. */
  readonly missing = new Set<string>();
  private readonly progress = new Progress();

  constructor(
    private readonly rounds: number,
    /** The keys in a run, where the measure does not set them. */
    readonly keys: number,
    private readonly skipped: readonly string[],
    /** The executable of an earlier build, to measure beside this one. */
    readonly earlier: string | undefined,
  ) {}

  /** Runs each contender once in every round. */
  async interleave<T extends { readonly name: string }>(
    title: string,
    contenders: readonly T[],
    run: (contender: T) => Promise<void> | void,
  ): Promise<void> {
    const chosen = contenders.filter(({ name }) => !this.skipped.includes(name));
    for (let round = 0; round < this.rounds; round++) {
      for (const contender of inTurn(chosen, round)) {
        this.progress.update(() => `${title}, round ${round + 1}: ${contender.name}`);
        await this.unlessMissing(() => run(contender));
      }
    }
    this.progress.clear();
  }

  async unlessMissing(work: () => Promise<void> | void): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof MissingError)) throw error;
      this.missing.add(error.message);
    }
  }
}

export async function withPostgres(
  work: (postgres: LocalPostgres) => Promise<void>,
): Promise<void> {
  const postgres = await LocalPostgres.create();
  try {
    await work(postgres);
  } finally {
    await postgres.remove();
  }
}
