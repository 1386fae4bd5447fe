/** Upper bounds, in seconds. */
export const BUCKET_BOUNDS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10,
];

/** Durations. prom-client's own checks and hashes the labels on each call, which a request feels. */
export class Histogram {
  /** One for each bound, and one for the rest. Not cumulative. */
  readonly counts = new Float64Array(BUCKET_BOUNDS.length + 1);
  sumSeconds = 0;

  observe(seconds: number): void {
    let bucket = 0;
    while (bucket < BUCKET_BOUNDS.length && seconds > BUCKET_BOUNDS[bucket]) bucket++;
    this.counts[bucket]++;
    this.sumSeconds += seconds;
  }
}
