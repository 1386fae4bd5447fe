/*
 * Writes a block again, with each of its cells replaced by what the server answered for it.
 *
 *   answers:  for each group, the offset of its next answer | the groups' answers, in the binary format
 */
import { NONE, Problem } from '../../src/wasm/contract';
import { APOSTROPHE, byteAt, HASH, isDigit, POINT, positionIn, QUOTE } from '../base/ascii';
import { Check } from '../base/check';
import { refuse } from '../base/host';
import { MISSING, NO_ID } from '../base/key';
import { List } from '../base/list';
import { STEP, Vector } from '../base/vector';
import { bodyOf } from '../read/text';
import { Decimal, MAX_ID_DIGITS } from '../write/decimal';
import { isUtf8, pushBytes } from '../write/strings';
import { Cell, Cells, MARK } from './csv';

/** The next `sizeBytes` of the cell's group. */
function take(answers: List, cell: Cell, sizeBytes: u32): usize {
  const offset = answers.wordAt(cell.group);
  Check.inside(answers.data + offset, sizeBytes, answers.data, answers.length);
  store<u32>(answers.data + <u32>cell.group * sizeof<u32>(), offset + sizeBytes);
  return answers.data + offset;
}

export function spliceIds(out: List, text: List, cells: List, answers: List): void {
  const count = Cells.count(cells);
  out.reserve(<u64>text.length + <u64>count * MAX_ID_DIGITS);
  let from = bodyOf(text);
  let to = out.end;
  for (let index: u32 = 0; index < count; index++) {
    const cell = Cells.at(cells, index);
    const between = <u32>(bodyOf(text) + cell.start - from);
    Vector.copyOver(to, from, between);
    to += between;
    from += between + cell.length;
    const id = load<u32>(take(answers, cell, sizeof<u32>()));
    if (id !== NO_ID) to = Decimal.write(to, id);
  }
  out.endAt(to);
  pushBytes(out, from, <u32>(text.end - from));
}

/** A spreadsheet runs a cell that starts so, unless it is only a number with a sign. */
function isFormula(start: usize, length: u32): bool {
  const lead = length === 0 ? NONE : positionIn('+-=@\t\r', byteAt(start));
  if (lead < 0 || lead > 1 || length === 1) return lead > 1;
  for (let at = start + 1; at < start + length; at++) {
    if (!isDigit(byteAt(at)) && byteAt(at) !== POINT) return true;
  }
  return false;
}

function needsQuotes(start: usize, length: u32, delimiter: u32): bool {
  for (let done: u32 = 0; done < length; done += STEP) {
    const at = start + done;
    const specials =
      Vector.lineEnds(at) | Vector.matchByte(at, QUOTE) | Vector.matchByte(at, delimiter);
    if (specials !== 0) return done + ctz(specials) < length;
  }
  return length === 0;
}

function pushQuoted(out: List, start: usize, length: u32, asText: bool): void {
  out.pushByte(QUOTE);
  if (asText) out.pushByte(APOSTROPHE);
  for (let at = start; at < start + length; at++) {
    if (byteAt(at) === QUOTE) out.pushByte(QUOTE);
    out.pushByte(byteAt(at));
  }
  out.pushByte(QUOTE);
}

/** Returns the line of the first string that could run as a formula, or NONE. */
export function spliceStrings(
  out: List,
  text: List,
  cells: List,
  answers: List,
  delimiter: u32,
  hasComments: bool,
  keepsAsText: bool,
): i32 {
  let formulaLine = NONE;
  let from = bodyOf(text);
  for (let index: u32 = 0; index < Cells.count(cells); index++) {
    const cell = Cells.at(cells, index);
    pushBytes(out, from, <u32>(bodyOf(text) + cell.start - from));
    from = bodyOf(text) + cell.start + cell.length;
    const length = load<u32>(take(answers, cell, sizeof<u32>()));
    if (length === MISSING) refuse(Problem.UnknownId, cell.line, 0);
    const start = take(answers, cell, length);
    if (!isUtf8(start, start + length)) refuse(Problem.CellNotUtf8, cell.line, 0);

    const mayRun = isFormula(start, length);
    if (mayRun && formulaLine === NONE) formulaLine = cell.line;
    // At the start of a row, these would be read as a comment, or as no part of the cell.
    const leadsAstray =
      (hasComments && byteAt(start) === HASH) || (load<u32>(start) & 0xffffff) === MARK;
    if (
      (mayRun && keepsAsText) ||
      (cell.isFirst && leadsAstray) ||
      needsQuotes(start, length, delimiter)
    ) {
      pushQuoted(out, start, length, mayRun && keepsAsText);
    } else {
      pushBytes(out, start, length);
    }
  }
  pushBytes(out, from, <u32>(text.end - from));
  return formulaLine;
}
