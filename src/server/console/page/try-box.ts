import { call } from './api.js';
import { byId, make, say } from './dom.js';
import { whole } from './format.js';

const PAGE_SIZE = 50;

interface Entry {
  id: number;
  string: string | { base64: string } | null;
}

interface Answer {
  entries: Entry[];
  note: string;
  /** Fetches the next page, if there is one. */
  more?: () => Promise<Answer>;
}

const picker = byId<HTMLSelectElement>('namespace');
const list = byId('entries');

function pathTo(route: string): string {
  return `v1/${route}?namespace=${picker.value}`;
}

async function intern(text: string): Promise<Answer> {
  const strings = text.split('\n').filter((line) => line !== '');
  if (strings.length === 0) throw new Error('Type some strings, one a line.');
  const { ids, created } = await call<{ ids: number[]; created: number }>(pathTo('intern'), {
    strings,
  });
  const entries = ids.map((id, at) => ({ id, string: strings[at] }));
  return { entries, note: `${whole(created)} new, of ${whole(ids.length)}.` };
}

async function resolve(text: string): Promise<Answer> {
  if (!/^[\s,]*\d[\d\s,]*$/.test(text))
    throw new Error('Type some ids: whole numbers, one a line.');
  const ids = (text.match(/\d+/g) ?? []).map(Number);
  const { strings } = await call<{ strings: Entry['string'][] }>(pathTo('resolve'), { ids });
  return { entries: ids.map((id, at) => ({ id, string: strings[at] })), note: '' };
}

function search(text: string): Promise<Answer> {
  const prefix = encodeURIComponent(text.split('\n')[0].toWellFormed());
  const path = `${pathTo('strings')}&prefix=${prefix}&limit=${PAGE_SIZE}`;
  const pageAt = async (cursor: string): Promise<Answer> => {
    const { entries, next } = await call<{ entries: Entry[]; next: string | null }>(
      `${path}&cursor=${cursor}`,
    );
    const note = entries.length === 0 ? 'No string starts with that.' : 'In byte order.';
    return { entries, note, more: next === null ? undefined : () => pageAt(next) };
  };
  return pageAt('');
}

function entryRow({ id, string }: Entry): HTMLElement {
  const value =
    typeof string === 'string'
      ? make('td', '', string)
      : make('td', 'remark', string ? `not text; in base64, ${string.base64}` : 'no such id');
  return make('tr', '', make('td', '', String(id)), value);
}

const ACTIONS = { intern, resolve, search };
let shown: Answer | undefined;

async function submit(action: keyof typeof ACTIONS | 'more'): Promise<void> {
  const { value } = byId<HTMLTextAreaElement>('text');
  const more = shown?.more;
  shown = undefined;
  byId('more').hidden = true;
  try {
    shown = await (action === 'more' ? more?.() : ACTIONS[action](value));
    say(byId('outcome'), shown?.note ?? '');
  } catch (error) {
    say(byId('outcome'), (error as Error).message, true);
  }
  if (action !== 'more') list.replaceChildren();
  for (const entry of shown?.entries ?? []) list.append(entryRow(entry));
  byId('more').hidden = !shown?.more;
}

byId('try').addEventListener('submit', (event) => {
  event.preventDefault();
  void submit((event.submitter as HTMLButtonElement).value as Parameters<typeof submit>[0]);
});

/** Left alone while the names stay the same, or an open list would close. */
export function offerNamespaces(names: string[]): void {
  if (names.join() === Array.from(picker.options, (option) => option.value).join()) return;
  const chosen = names.includes(picker.value) ? picker.value : 'default';
  picker.replaceChildren(...names.map((name) => new Option(name)));
  picker.value = chosen;
}
