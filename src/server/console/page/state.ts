/*
 * Everything that the page knows. `session.ts` and `queries.ts` change it through `update`, and
 * `draw` in main.ts shows it. The views keep nothing of their own.
 */
import type { Entry, NamespaceStats, Stats } from './api.js';
import type { HeapMap } from './heap-shapes.js';
import type { Point } from './panels.js';

export type Connection =
  | { kind: 'connecting' }
  | { kind: 'live' }
  /** The server is slow to answer a poll. */
  | { kind: 'waiting' }
  | { kind: 'down'; reason: string }
  /** The server wants a token. */
  | { kind: 'locked'; wasRefused: boolean };

/** The answer to the last poll that succeeded. */
export interface Snapshot {
  readonly atSeconds: number;
  readonly stats: Stats;
  readonly heap: HeapMap;
}

export type Action = 'intern' | 'resolve' | 'search';

/** One press of a button in the try box. Later pages of a search belong to the same query. */
export interface Query {
  readonly action: Action;
  readonly namespace: string;
  readonly text: string;
}

export interface Result {
  readonly query: Query;
  readonly status: 'pending' | 'done' | 'failed';
  readonly message: string;
  readonly entries: readonly Entry[];
  /** The epoch of the namespace that the entries came from. */
  readonly epoch?: string;
  /** The cursor of a search's next page. */
  readonly next?: string;
}

export interface State {
  readonly connection: Connection;
  readonly snapshot?: Snapshot;
  /** The charts' history, oldest first. */
  readonly points: readonly Point[];
  readonly filter: string;
  readonly order: { readonly column: string; readonly isDescending: boolean };
  /** The choice in the try box's list of namespaces. Once it is set, only the user changes it. */
  readonly namespace?: string;
  /** The name that a token which may create namespaces has typed. Unless empty, it overrides the choice. */
  readonly newName: string;
  readonly text: string;
  readonly result?: Result;
  /** The width of the page's content, in pixels. */
  readonly width: number;
}

const NAME_PATTERN = /^[a-z0-9][a-z0-9_.-]{0,63}$/;

const EMPTY: Omit<State, 'width'> = {
  connection: { kind: 'connecting' },
  points: [],
  filter: '',
  order: { column: 'Name', isDescending: false },
  newName: '',
  text: '',
};

export let state: State = { ...EMPTY, width: 0 };

let listener = (): void => undefined;

export function onChange(newListener: () => void): void {
  listener = newListener;
}

export function update(change: Partial<State>): void {
  state = { ...state, ...change };
  listener();
}

/** Forgets all that was fetched or typed, so that one token's data is never shown to another. */
export function reset(connection: Connection): void {
  state = { ...EMPTY, width: state.width, connection };
  listener();
}

export function isStale({ connection }: State): boolean {
  return connection.kind !== 'live';
}

/** The namespace that the try box uses until the user chooses one. */
export function firstChoice({ namespaces }: Stats): string | undefined {
  const names = namespaces.map(({ name }) => name).sort();
  return names.includes('default') ? 'default' : names.at(0);
}

/** The name of the namespace that the try box uses. */
export function chosenName({ namespace, newName }: State): string | undefined {
  return newName || namespace;
}

/** Undefined if none is chosen, or if the server does not list the chosen one. */
export function chosenNamespace(current: State): NamespaceStats | undefined {
  return current.snapshot?.stats.namespaces.find(({ name }) => name === chosenName(current));
}

/** Why the try box has no namespace to use, if it has none. */
export function namespaceProblem(current: State): string | undefined {
  const { snapshot, newName } = current;
  const namespace = chosenName(current);
  if (chosenNamespace(current)) return undefined;
  if (!snapshot || snapshot.stats.loading) return 'The server is still loading its namespaces.';
  if (newName !== '' && snapshot.stats.token?.mayCreate)
    return NAME_PATTERN.test(newName)
      ? undefined
      : 'A name is up to 64 of a-z, 0-9, _, . and -, and starts with a letter or a digit.';
  if (namespace !== undefined) return `The namespace ${namespace} is gone.`;
  if (snapshot.stats.token?.mayCreate) return 'Type a name for your first namespace, and intern.';
  return `This ${snapshot.stats.token ? 'token' : 'server'} has no namespaces.`;
}
