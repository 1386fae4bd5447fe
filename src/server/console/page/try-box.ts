/* The form that interns, resolves and searches, and its results. */
import type { Entry, Stats } from './api.js';
import { PLAIN_TEXT } from './inputs.js';
import { withMarks } from './marks.js';
import { byName } from './namespaces.js';
import { h, type ComponentChild } from './preact.js';
import { ask, askForMore, chooseNamespace, typeNewName } from './queries.js';
import {
  type Action,
  chosenName,
  chosenNamespace,
  namespaceProblem,
  type State,
  update,
} from './state.js';

function entryRow({ id, string }: Entry): ComponentChild {
  const remark = (text: string): ComponentChild => h('td', { class: 'remark' }, text);
  const value =
    typeof string === 'string'
      ? h('td', null, withMarks(string))
      : remark(string ? `not text; in base64, ${string.base64}` : 'no such id, or deleted');
  return h('tr', null, h('td', null, id), value);
}

/** A choice that the server no longer lists stays chosen, so nothing goes to another by surprise. */
function picker({ namespaces, loading }: Stats, state: State): ComponentChild {
  const namespace = chosenName(state) ?? '';
  const option = (value: string, label = value): ComponentChild =>
    h('option', { key: value, value }, label);
  const options = namespaces.toSorted(byName).map(({ name }) => option(name));
  if (!chosenNamespace(state)) {
    const reason = loading ? 'loading' : state.newName ? 'new' : namespace ? 'gone' : 'none';
    options.unshift(option(namespace, `${namespace} (${reason})`.trim()));
  }
  const onChange = ({ target }: Event): void =>
    chooseNamespace((target as HTMLSelectElement).value);
  return h(
    'select',
    { id: 'namespace', 'aria-label': 'Namespace', value: namespace, onChange },
    options,
  );
}

function newNameField({ newName }: State): ComponentChild {
  return h('input', {
    ...PLAIN_TEXT,
    id: 'new-name',
    'aria-label': 'New namespace',
    placeholder: 'Or name a new namespace; Intern creates it',
    value: newName,
    onInput: ({ target }: Event) => typeNewName((target as HTMLInputElement).value),
  });
}

function buttons({ token }: Stats): ComponentChild {
  const button = (action: Action, label: string, more?: object): ComponentChild =>
    h('button', { ...more, onClick: ({ detail }: MouseEvent) => ask(action, detail > 1) }, label);
  const readOnly = { disabled: true, title: 'This token can only read.' };
  return h(
    'div',
    { class: 'row buttons' },
    button('intern', 'Intern', token?.access === 'read' ? readOnly : { class: 'primary' }),
    button('resolve', 'Resolve'),
    button('search', 'Search'),
  );
}

function outcome(state: State): ComponentChild {
  const { result } = state;
  const problem = namespaceProblem(state);
  const isBad = problem !== undefined || result?.status === 'failed';
  const className = isBad ? 'bad' : result?.status === 'pending' ? 'busy' : '';
  return h(
    'p',
    { id: 'outcome', class: `note ${className}`, role: 'status' },
    problem ?? result?.message,
  );
}

/** Each query is a new key, and so a new element, which starts scrolled to the top. */
function results({ result }: State): ComponentChild {
  const rows = result?.entries.map(entryRow) ?? [];
  return h(
    'div',
    {
      key: result?.query,
      class: 'scroll',
      tabIndex: rows.length > 0 ? 0 : undefined,
      role: 'region',
      'aria-label': 'Results',
      'aria-busy': result?.status === 'pending',
    },
    h('table', null, h('tbody', { id: 'entries' }, rows)),
  );
}

export function tryBox(stats: Stats, state: State): ComponentChild {
  const onMore = ({ detail }: MouseEvent): void => askForMore(detail > 1);
  return h(
    'section',
    { id: 'try', class: 'card' },
    h(
      'div',
      { class: 'toolbar' },
      h('h2', null, h('label', { for: 'text' }, 'Try it')),
      picker(stats, state),
    ),
    stats.token?.mayCreate && newNameField(state),
    h('textarea', {
      ...PLAIN_TEXT,
      id: 'text',
      rows: 3,
      placeholder: 'Strings or ids, one a line; or a prefix',
      value: state.text,
      onInput: ({ target }: Event) => update({ text: (target as HTMLTextAreaElement).value }),
    }),
    buttons(stats),
    outcome(state),
    results(state),
    state.result?.next && h('button', { id: 'more', onClick: onMore }, 'More'),
  );
}
