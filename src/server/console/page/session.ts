/* Polling the server, and signing in and out. */
import { call, CallError, forgetToken, hasToken, keepToken, type Stats } from './api.js';
import type { HeapMap } from './heap-shapes.js';
import { withGap, withSample } from './panels.js';
import {
  chosenNamespace,
  type Connection,
  firstChoice,
  reset,
  type Snapshot,
  state,
  update,
} from './state.js';

const POLL_MS = 1000;

/** A poll that takes longer than this marks the figures as stale. */
const SLOW_MS = 2000;

/** Aborted when the token changes, so that an answer to the old token is dropped. */
let polling = new AbortController();

function nowSeconds(): number {
  return Date.now() / 1000;
}

async function fetchSnapshot(): Promise<Snapshot> {
  const [stats, heap] = await Promise.all([
    call<Stats>('v1/stats'),
    call<HeapMap>('v1/stats/heap'),
  ]);
  return { atSeconds: nowSeconds(), stats, heap };
}

/** Ids from a namespace that has been dropped mean nothing, even if its name is in use again. */
function resultIsObsolete(snapshot: Snapshot): boolean {
  const resultEpoch = state.result?.epoch;
  if (resultEpoch === undefined || snapshot.stats.loading) return false;
  const epoch = chosenNamespace({ ...state, snapshot })?.epoch;
  // A result can be newer than a poll, so only a poll that shows a change counts against it.
  return epoch !== resultEpoch && epoch !== chosenNamespace(state)?.epoch;
}

function showSnapshot(snapshot: Snapshot): void {
  update({
    connection: { kind: 'live' },
    snapshot,
    points: withSample(state.points, snapshot.atSeconds, snapshot.stats, state.snapshot?.stats),
    namespace: state.namespace ?? firstChoice(snapshot.stats),
    result: resultIsObsolete(snapshot) ? undefined : state.result,
  });
}

function markStale(connection: Connection): void {
  update({ connection, points: withGap(state.points, nowSeconds()) });
}

function lock(wasRefused: boolean): void {
  polling.abort();
  forgetToken();
  reset({ kind: 'locked', wasRefused });
}

async function pollOnce(signal: AbortSignal): Promise<void> {
  const slowTimer = setTimeout(() => {
    if (!signal.aborted && state.connection.kind !== 'down') markStale({ kind: 'waiting' });
  }, SLOW_MS);
  const outcome = await fetchSnapshot().catch((error: CallError) => error);
  clearTimeout(slowTimer);
  if (signal.aborted) return;
  if (!(outcome instanceof Error)) showSnapshot(outcome);
  else if (outcome.code === 'UNAUTHORIZED') lock(hasToken());
  else markStale({ kind: 'down', reason: outcome.message });
}

/** Starts from an empty page, and polls until the token changes. */
export async function connect(): Promise<void> {
  polling.abort();
  const { signal } = (polling = new AbortController());
  reset({ kind: 'connecting' });
  while (!signal.aborted) {
    await pollOnce(signal).catch(reportError);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

export function signIn(token: string): void {
  keepToken(token);
  void connect();
}

export function signOut(): void {
  lock(false);
}
