import { CLOSE_BRACE, CLOSE_BRACKET, COMMA, OPEN_BRACE, OPEN_BRACKET } from './ascii.js';
import { InterndError } from './errors.js';
import { END, JsonScanner } from './json-scanner.js';
import type { KeyList } from './key-list.js';
import { lineEnd, nextLine } from './line-ends.js';
import { NO_ID } from './packed.js';
import type { WordList } from './word-list.js';

/** Whether a request held an array or one value. Its answer has the same shape. */
export type Shape = 'array' | 'single';

const STRING_FIELDS = ['strings', 'string'] as const;
const ID_FIELDS = ['ids', 'id'] as const;
const ENTRY_FIELDS = ['id', 'string'] as const;

/** Returns whether the array has a first element. */
function openArray(json: JsonScanner): boolean {
  json.expect(OPEN_BRACKET, 'an array');
  return !json.take(CLOSE_BRACKET);
}

function hasNextElement(json: JsonScanner): boolean {
  if (json.take(COMMA)) return true;
  json.expect(CLOSE_BRACKET, '"," or "]"');
  return false;
}

function closeObject(json: JsonScanner, index?: number): void {
  json.expect(CLOSE_BRACE, '"}" (no further field is allowed)', index);
  if (json.peek() !== END) throw json.unexpected('to end', index);
}

export function readJsonKeys(body: Uint8Array, keys: KeyList): Shape {
  const json = new JsonScanner(body);
  json.expect(OPEN_BRACE, 'an object like {"strings": ["a", "b"]}');
  const shape = json.field(STRING_FIELDS) === 'string' ? 'single' : 'array';
  if (shape === 'single') {
    json.value(keys);
  } else {
    for (let more = openArray(json); more; more = hasNextElement(json)) {
      if (json.takeNull()) keys.pushMissing();
      else json.value(keys);
    }
  }
  closeObject(json);
  return shape;
}

export function readJsonIds(body: Uint8Array, ids: WordList): Shape {
  const json = new JsonScanner(body);
  json.expect(OPEN_BRACE, 'an object like {"ids": [0, 1]}');
  const shape = json.field(ID_FIELDS) === 'id' ? 'single' : 'array';
  if (shape === 'single') {
    ids.push(json.id(0));
  } else {
    for (let more = openArray(json); more; more = hasNextElement(json)) {
      ids.push(json.takeNull() ? NO_ID : json.id(ids.count));
    }
  }
  closeObject(json);
  return shape;
}

function readEntry(json: JsonScanner, keys: KeyList, ids: WordList): void {
  const index = ids.count;
  json.expect(OPEN_BRACE, 'an object like {"id": 0, "string": "a"}', index);
  const first = json.field(ENTRY_FIELDS, index);
  if (first === 'id') ids.push(json.id(index));
  else json.value(keys);
  json.expect(COMMA, 'both "id" and "string"', index);
  if (json.field(ENTRY_FIELDS, index) === first) {
    throw new InterndError('INVALID_REQUEST', `The field "${first}" is there twice.`, index);
  }
  if (first === 'id') json.value(keys);
  else ids.push(json.id(index));
  closeObject(json, index);
}

/** Reads lines of an export. A blank line is a missing cell, so an element's index is its line. */
export function readEntries(body: Uint8Array, keys: KeyList, ids: WordList): void {
  for (let start = 0; start < body.length;) {
    const end = lineEnd(body, start);
    const json = new JsonScanner(body.subarray(start, end));
    if (json.peek() === END) {
      keys.pushMissing();
      ids.push(NO_ID);
    } else {
      readEntry(json, keys, ids);
    }
    start = nextLine(body, end);
  }
}
