/* The JSON documents that we accept. */
import { Field, NONE, Problem } from '../../src/table/wasm/contract';
import { CLOSE_BRACE, CLOSE_BRACKET, COMMA, OPEN_BRACE, OPEN_BRACKET } from '../base/ascii';
import { refuse } from '../base/host';
import { Elements, NO_ID } from '../base/key';
import { List } from '../base/list';
import { END, JsonScanner } from './json-scanner';
import { lineEnd, nextLine } from './lines';
import { bodyOf } from './text';

/** Returns whether the array has a first element. */
function openArray(json: JsonScanner): bool {
  json.expect(OPEN_BRACKET, Problem.Array);
  return !json.take(CLOSE_BRACKET);
}

function hasNextElement(json: JsonScanner): bool {
  if (json.take(COMMA)) return true;
  json.expect(CLOSE_BRACKET, Problem.CommaOrBracket);
  return false;
}

function closeObject(json: JsonScanner, index: i32): void {
  json.expect(CLOSE_BRACE, Problem.LastBrace, index);
  if (json.peek() !== END) json.unexpected(Problem.End, index);
}

/** Reads an object with one of the fields in the set `allowed`, and returns which. */
export function readJson(text: List, keys: Elements, ids: Elements, allowed: i32): Field {
  const json = JsonScanner.over(text);
  const takesStrings = (allowed & Field.Strings) !== 0;
  const takesIds = (allowed & Field.Ids) !== 0;
  json.expect(OPEN_BRACE, takesStrings ? Problem.StringsObject : Problem.IdsObject);
  const ofStrings = takesIds ? Problem.StringsOrIdsField : Problem.StringsField;
  const field = json.field(allowed, takesStrings ? ofStrings : Problem.IdsField);
  if (field === Field.String) {
    json.value(keys);
  } else if (field === Field.Id) {
    ids.pushId(json.id(0));
  } else {
    for (let more = openArray(json); more; more = hasNextElement(json)) {
      if (field === Field.Ids) ids.pushId(json.takeNull() ? NO_ID : json.id(ids.words));
      else if (json.takeNull()) keys.pushMissing(json.to);
      else json.values(keys);
    }
  }
  closeObject(json, NONE);
  return field;
}

function readEntry(json: JsonScanner, keys: Elements, ids: Elements): void {
  const index = ids.words;
  json.expect(OPEN_BRACE, Problem.EntryObject, index);
  for (let seen = 0; seen !== (Field.Id | Field.String);) {
    if (seen !== 0) json.expect(COMMA, Problem.BothFields, index);
    const field = json.field(Field.Id | Field.String, Problem.EntryField, index);
    if (field === seen) refuse(Problem.RepeatedField, index, field);
    seen |= field;
    if (field === Field.Id) ids.pushId(json.id(index));
    else if (json.takeNull()) keys.pushMissing(json.to);
    else json.value(keys);
  }
  closeObject(json, index);
}

/**
 * Reads lines of an export, a key and an id for each. A retired id has a missing key. A blank line
 * has that and no id, so an element's index is its line.
 */
export function readEntries(text: List, keys: Elements, ids: Elements): void {
  const json = JsonScanner.over(text);
  for (let start = bodyOf(text); start < text.end;) {
    const end = lineEnd(text, start);
    json.open(start, end);
    if (json.peek() === END) {
      keys.pushMissing(json.to);
      ids.pushId(NO_ID);
    } else {
      readEntry(json, keys, ids);
    }
    start = nextLine(end);
  }
}
