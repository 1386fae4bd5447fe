/* Reads the feed of changes, page by page. */
import type { Session, WireChanges } from './session.js';
import type { ChangesOptions } from './types.js';

const DEFAULT_PAGE_SIZE = 1_000;

/** How long one request of a follower waits. It is under the minute that proxies usually allow. */
const WAIT_MS = 30_000;

/**
 * The store answers with no changes only when the reader is up to date. The first such page is
 * passed on, and a later one only if it has moved the cursor. `sessionOf` gives each request's session.
 */
export async function* pagesOfChanges(
  sessionOf: () => Session,
  options: ChangesOptions,
): AsyncGenerator<WireChanges> {
  const { pageSize: limit = DEFAULT_PAGE_SIZE, follow = false } = options;
  const signals = [options.signal, follow ? sessionOf().closeSignal() : undefined];
  const signal = AbortSignal.any(signals.filter((each) => each !== undefined));
  let cursor = options.cursor ?? undefined;
  // A server that has never answered is more likely a wrong URL than an outage.
  let outlastsOutages = false;
  let waitMs = 0;
  while (!signal.aborted) {
    const page = await sessionOf()
      .changes({ cursor, limit, waitMs, signal, outlastsOutages })
      .catch((error: unknown) => {
        if (!signal.aborted) throw error;
      });
    if (!page || signal.aborted) return;
    const isUpToDate = page.changes.length === 0;
    if (!isUpToDate || waitMs === 0 || page.cursor !== cursor) yield page;
    if (isUpToDate && !follow) return;
    if (isUpToDate) waitMs = WAIT_MS;
    cursor = page.cursor;
    outlastsOutages = follow;
  }
}
