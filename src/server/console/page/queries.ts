/* What the try box does: intern, resolve and search. */
import { call, type Entry } from './api.js';
import { counted, whole } from './format.js';
import {
  type Action,
  chosenName,
  namespaceProblem,
  type Query,
  type Result,
  state,
  update,
} from './state.js';

const PAGE_SIZE = 50;

type Answer = Omit<Result, 'query' | 'status'>;

function pathTo(route: string, { namespace }: Query): string {
  return `v1/${route}?namespace=${encodeURIComponent(namespace)}`;
}

function linesOf({ text }: Query): string[] {
  return text.split('\n').filter((line) => line !== '');
}

async function intern(query: Query): Promise<Answer> {
  const strings = linesOf(query);
  if (strings.length === 0) throw new Error('Type some strings, one a line.');
  const { ids, created, epoch } = await call<{ ids: number[]; created: number }>(
    pathTo('intern', query),
    { body: { strings } },
  );
  const entries = ids.map((id, at) => ({ id, string: strings[at] }));
  return { entries, epoch, message: `${whole(created)} new, of ${whole(ids.length)}.` };
}

/** `1,000` and `1 000` could be one id or two, so they are refused. `1, 2` is two. */
function parseIds({ text }: Query): number[] {
  const words = text
    .split(/\n|,\s/)
    .map((word) => word.trim())
    .filter((word) => word !== '');
  if (words.length === 0) throw new Error('Type some ids, one a line.');
  const wrong = words.find((word) => !/^(0|[1-9]\d{0,9})$/.test(word));
  if (wrong !== undefined)
    throw new Error(`“${wrong.slice(0, 40)}” is not an id. Type digits only, one id a line.`);
  return words.map(Number);
}

async function resolve(query: Query): Promise<Answer> {
  const ids = parseIds(query);
  const { strings, epoch } = await call<{ strings: Entry['string'][] }>(pathTo('resolve', query), {
    body: { ids },
  });
  const entries = ids.map((id, at) => ({ id, string: strings[at] }));
  const found = strings.filter((string) => string !== null).length;
  return { entries, epoch, message: `${whole(found)} found, of ${whole(ids.length)}.` };
}

/** With `earlier`, fetches the page after it, and answers with both. */
async function search(query: Query, earlier?: Result): Promise<Answer> {
  const [prefix = '', ...others] = linesOf(query);
  if (others.length > 0) throw new Error('Type one prefix, on one line.');
  const parameters = new URLSearchParams({
    prefix,
    limit: String(PAGE_SIZE),
    cursor: earlier?.next ?? '',
  });
  const page = await call<{ entries: Entry[]; next: string | null }>(
    `${pathTo('strings', query)}&${parameters}`,
    { epoch: earlier?.epoch },
  );
  const entries = [...(earlier?.entries ?? []), ...page.entries];
  const next = page.next ?? undefined;
  const nothing = prefix === '' ? 'This namespace is empty.' : 'No string starts with that.';
  const message =
    entries.length === 0 && !next
      ? nothing
      : `${counted(entries.length, 'string')}${next ? ' so far' : ''}, in byte order.`;
  return { entries, epoch: page.epoch, next, message };
}

const ACTIONS = { intern, resolve, search };

/** Shows `start` as pending, and then the answer, unless something newer has taken its place. */
async function run(
  start: Omit<Result, 'status' | 'message'>,
  fetchAnswer: () => Promise<Answer>,
): Promise<void> {
  const pending: Result = { ...start, status: 'pending', message: 'Waiting for the server…' };
  update({ result: pending });
  const result = await fetchAnswer().then(
    (answer): Result => ({ ...answer, query: start.query, status: 'done' }),
    ({ message }: Error): Result => ({ ...pending, status: 'failed', message }),
  );
  if (state.result === pending) update({ result });
}

/** A double click is one query: a second intern would report its own strings as not new. */
export function ask(action: Action, isRepeatClick: boolean): void {
  const { text, result } = state;
  const namespace = chosenName(state);
  if (namespace === undefined || namespaceProblem(state)) return;
  const isSame = result?.query.action === action && result.query.text === text;
  if (isSame && (isRepeatClick || result.status === 'pending')) return;
  const query = { action, namespace, text };
  void run({ query, entries: [] }, () => ACTIONS[action](query));
}

export function askForMore(isRepeatClick: boolean): void {
  const { result } = state;
  if (!result?.next || result.status === 'pending' || isRepeatClick) return;
  void run(result, () => search(result.query, result));
}

export function chooseNamespace(namespace: string): void {
  update({ namespace, newName: '', result: undefined });
}

/** Chooses a namespace that may not exist yet. The first intern creates it. */
export function typeNewName(newName: string): void {
  update({ newName, result: undefined });
}
