/* Asks a server for a page of the feed of changes. */
import { performance } from 'node:perf_hooks';
import { type InterndError, invalidResponse, isCode, parseJson } from '../wire/errors.js';
import { earlierRelease } from './earlier-release.js';
import type { ChangesRequest, WireChanges } from './interner/session.js';
import { backOffMs, type Call, isTransient, pause, type Reply } from './transport.js';

/** A server that is stopping ends every wait at once. This keeps its followers from spinning. */
const MIN_EMPTY_WAIT_MS = 250;

export async function fetchChanges(
  fetch: (call: Call) => Promise<Reply>,
  { cursor, limit, waitMs, signal, outlastsOutages }: ChangesRequest,
): Promise<WireChanges> {
  const query = { cursor, limit, wait: waitMs > 0 ? waitMs / 1000 : undefined };
  const call = { method: 'GET', path: 'v1/changes', query, signal, waitMs } as const;
  for (let failures = 0; ; failures++) {
    try {
      const startMs = performance.now();
      const page = parseJson<WireChanges | null>((await fetch(call)).body.toString());
      if (!Array.isArray(page?.changes) || typeof page.cursor !== 'string')
        throw invalidResponse('The answer is not a page of changes.');
      if (waitMs > 0 && page.changes.length === 0)
        await pause(startMs + MIN_EMPTY_WAIT_MS - performance.now(), signal);
      return page;
    } catch (error) {
      if (isCode(error, 'UNKNOWN_ROUTE'))
        throw earlierRelease(error as InterndError, 'give a feed of changes');
      const isOutage = isTransient(error) || isCode(error, 'TIMEOUT');
      if (!isOutage || !outlastsOutages || signal?.aborted) throw error;
      await pause(backOffMs(failures), signal);
    }
  }
}
