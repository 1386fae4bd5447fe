import { call, hasToken, Refusal, setToken, type Stats } from './api.js';
import { Chart } from './chart.js';
import { byId, say } from './dom.js';
import { showHeap } from './heap.js';
import { panelsFor } from './panels.js';
import { showSummary } from './summary.js';
import { offerNamespaces } from './try-box.js';

const POLL_MS = 1000;

let before: Stats | undefined;
let charts: Chart[] = [];

function showSignIn(isShown: boolean): void {
  byId('sign-in').hidden = !isShown;
  document.querySelector('main')?.toggleAttribute('hidden', isShown);
}

function show(now: Stats): void {
  const { available } = now.storage;
  const state = now.namespaces.length === 0 ? 'Loading' : 'Live';
  say(byId('status'), available ? state : 'Storage is failing', !available);
  showSignIn(false);
  showSummary(now);
  offerNamespaces(now.namespaces.map(({ name }) => name));
  // A restart sets the counters back, and may bring other allocators.
  if (before && now.uptimeSeconds > before.uptimeSeconds) {
    for (const chart of charts) chart.add(now, before);
  } else {
    charts = panelsFor(now).map((panel) => new Chart(panel));
    byId('charts').replaceChildren(...charts.map((chart) => chart.card));
  }
  before = now;
}

function tokenGiven(): Promise<void> {
  const input = byId<HTMLInputElement>('token');
  say(byId('status'), 'Locked', true);
  if (hasToken()) say(byId('token-note'), 'That token was not accepted.', true);
  showSignIn(true);
  input.focus();
  return new Promise((resolve) => {
    byId('sign-in').onsubmit = (event) => {
      event.preventDefault();
      setToken(input.value);
      input.value = '';
      resolve();
    };
  });
}

for (;;) {
  const outcome = await call<Stats>('v1/stats').catch((error: Error) => error);
  if (outcome instanceof Refusal && outcome.status === 401) {
    await tokenGiven();
    continue;
  }
  if (outcome instanceof Error) say(byId('status'), 'No connection', true);
  else show(outcome);
  if (!(outcome instanceof Error)) await showHeap().catch(() => undefined);
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
