/* The whole page, as a function of the state. */
import { hasToken } from './api.js';
import { chart } from './chart.js';
import { timeOfDay } from './format.js';
import { heapCard } from './heap.js';
import { namespacesCard } from './namespaces.js';
import { PANELS } from './panels.js';
import { h, type ComponentChild } from './preact.js';
import { signIn, signOut } from './session.js';
import { isStale, type Snapshot, type State } from './state.js';
import { tiles } from './tiles.js';
import { tryBox } from './try-box.js';

interface Status {
  readonly label: string;
  readonly tone: 'good' | 'warning' | 'bad' | 'muted';
  readonly isBusy?: boolean;
  /** A sentence for the banner. */
  readonly detail?: string;
}

function serverStatus({ stats }: Snapshot): Status {
  if (!stats.storage.available) {
    const detail =
      "The storage is failing, so new strings are refused. The server's log has the cause.";
    return { label: 'Storage is failing', tone: 'bad', detail };
  }
  if (stats.loading) return { label: 'Loading', tone: 'warning', isBusy: true };
  return { label: 'Live', tone: 'good' };
}

function statusOf({ connection, snapshot }: State): Status {
  const age = snapshot ? ` The figures are from ${timeOfDay(snapshot.atSeconds)}.` : '';
  if (connection.kind === 'locked') return { label: 'Locked', tone: 'muted' };
  if (connection.kind === 'down')
    return { label: 'No connection', tone: 'bad', detail: connection.reason + age };
  if (connection.kind === 'waiting') {
    const detail = `The server is slow to answer.${age}`;
    return { label: 'Waiting', tone: 'warning', isBusy: true, detail };
  }
  return snapshot ? serverStatus(snapshot) : { label: 'Connecting', tone: 'muted', isBusy: true };
}

function header({ label, tone, isBusy }: Status, { snapshot, connection }: State): ComponentChild {
  const token = snapshot?.stats.token;
  // A token that the server has not yet named can be given up too.
  const isSignedIn = snapshot ? token !== null : connection.kind !== 'locked' && hasToken();
  return h(
    'header',
    null,
    h('img', { src: 'console/icon.svg', alt: '', width: 26, height: 26 }),
    h('h1', null, 'internd'),
    h(
      'span',
      { id: 'status', role: 'status', class: `pill ${tone} ${isBusy ? 'busy' : ''}` },
      label,
    ),
    h(
      'nav',
      null,
      token && h('span', { id: 'identity' }, h('b', null, token.name), ` (${token.access})`),
      isSignedIn && h('button', { onClick: signOut }, 'Sign out'),
      h('a', { href: 'docs' }, 'API'),
    ),
  );
}

function focusOnMount(input: HTMLElement | null): void {
  input?.focus();
}

function signInForm(wasRefused: boolean): ComponentChild {
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    signIn(new FormData(event.target as HTMLFormElement).get('token') as string);
  };
  const input = { id: 'token', name: 'token', autocomplete: 'off', required: true };
  return h(
    'form',
    { id: 'sign-in', class: 'card', onSubmit },
    h('h2', null, h('label', { for: 'token' }, 'This server needs a token')),
    h(
      'div',
      { class: 'row' },
      h('input', {
        ...input,
        type: 'password',
        'aria-describedby': 'token-note',
        ref: focusOnMount,
      }),
      h('button', { class: 'primary' }, 'Connect'),
    ),
    h(
      'p',
      { id: 'token-note', class: wasRefused ? 'note bad' : 'note' },
      wasRefused
        ? 'That token was not accepted.'
        : 'It is kept until you sign out or close this tab.',
    ),
  );
}

function dashboard({ stats, heap }: Snapshot, state: State): ComponentChild {
  const charts = PANELS.map((panel) => chart(panel, state));
  return h(
    'main',
    { class: isStale(state) ? 'stale' : '' },
    tiles(stats),
    h('div', { id: 'charts' }, charts),
    h('div', { class: 'pair' }, namespacesCard(stats, state), tryBox(stats, state)),
    heapCard(heap, state),
  );
}

export function page(state: State): ComponentChild {
  const { connection, snapshot } = state;
  const status = statusOf(state);
  return [
    snapshot && h('a', { class: 'skip', href: '#text' }, 'Skip to the try box'),
    header(status, state),
    status.detail && h('p', { id: 'banner', class: status.tone, role: 'alert' }, status.detail),
    connection.kind === 'locked' && h('main', null, signInForm(connection.wasRefused)),
    snapshot && dashboard(snapshot, state),
  ];
}
