const WINDOW_MS = 60_000;
const BUCKET_MS = 1_000;

/** Counts the new strings of the last minute. Those of one second leave the window together, with the last of them. */
export class RateWindow {
  private readonly buckets: { readonly firstMs: number; lastMs: number; count: number }[] = [];
  private total = 0;

  add(count: number, nowMs: number): void {
    const last = this.buckets.at(-1);
    if (last && nowMs - last.firstMs < BUCKET_MS)
      [last.lastMs, last.count] = [nowMs, last.count + count];
    else this.buckets.push({ firstMs: nowMs, lastMs: nowMs, count });
    this.total += count;
  }

  countAt(nowMs: number): number {
    const { buckets } = this;
    while (buckets.length > 0 && buckets[0].lastMs + WINDOW_MS <= nowMs)
      this.total -= buckets.shift()?.count ?? 0;
    return this.total;
  }

  /** The whole seconds, and at least one, until the window holds no more than `count`. */
  secondsUntil(count: number, nowMs: number): number {
    let left = this.countAt(nowMs);
    let untilMs = nowMs;
    for (const bucket of this.buckets) {
      if (left <= count) break;
      left -= bucket.count;
      untilMs = bucket.lastMs + WINDOW_MS;
    }
    return Math.max(1, Math.ceil((untilMs - nowMs) / 1000));
  }
}
