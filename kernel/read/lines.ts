/* The text format: a string or an id on each line, and a blank line for a missing cell. */
import { Problem } from '../../src/table/wasm/contract';
import { byteAt, CR, isDigit, LF, SPACE, TAB, ZERO } from '../base/ascii';
import { refuse } from '../base/host';
import { Elements, MAX_ID, NO_ID } from '../base/key';
import { List } from '../base/list';
import { STEP, Vector } from '../base/vector';
import { bodyOf } from './text';

export function lineEnd(text: List, start: usize): usize {
  const end = text.end;
  for (let at = start; at < end; at += STEP) {
    text.checkStep(at);
    const ends = Vector.lineEnds(at);
    if (ends !== 0) return at + ctz(ends);
  }
  return end;
}

/** The start of the line after the one that ends at `end`. */
export function nextLine(end: usize): usize {
  return end + 1 + <usize>(load<u16>(end) === (CR | (LF << 8)));
}

export function readLineKeys(text: List, keys: Elements): void {
  for (let start = bodyOf(text); start < text.end;) {
    const end = lineEnd(text, start);
    if (end === start) keys.pushMissing(start);
    else keys.pushKey(start, <u32>(end - start));
    start = nextLine(end);
  }
}

function isBlank(at: usize): bool {
  return byteAt(at) === SPACE || byteAt(at) === TAB;
}

/** The id between `start` and `end`, or NO_ID if there is only white space. */
export function parseId(start: usize, end: usize, index: u32): u32 {
  let at = start;
  let last = end;
  while (at < last && isBlank(at)) at++;
  while (at < last && isBlank(last - 1)) last--;
  if (at === last) return NO_ID;
  let id: u64 = 0;
  for (; at < last && isDigit(byteAt(at)) && id <= MAX_ID; at++) id = id * 10 + (byteAt(at) - ZERO);
  if (at < last || id > MAX_ID) refuse(Problem.NotAnId, index, 0);
  return <u32>id;
}

export function readLineIds(text: List, ids: Elements): void {
  for (let start = bodyOf(text); start < text.end;) {
    const end = lineEnd(text, start);
    ids.pushId(parseId(start, end, ids.words));
    start = nextLine(end);
  }
}
