/*
 * What the formats share in writing a block again, with each cell replaced by the store's answer.
 *
 *   answers:  for each group, the offsets of its next answer and of its end | the groups' answers
 *
 * The answers are in the binary format. Those to ids may be far larger than the block, so they come
 * in pieces: a splice of strings stops at the first cell whose group has no answer left.
 */
import { NONE, Problem } from '../../src/table/wasm/contract';
import { Check } from '../base/check';
import { refuse } from '../base/host';
import { MISSING, NO_ID } from '../base/key';
import { List } from '../base/list';
import { Decimal, MAX_ID_DIGITS } from '../write/decimal';
import { pushBytes } from '../write/strings';
import { Cell } from './cell';

let unknownId: u32 = NO_ID;
let missingId: u32 = NO_ID;
let unknownCells: u32 = 0;
let notedLine: i32 = NONE;

export class Splice {
  @inline static hasAnswer(answers: List, cell: Cell): bool {
    return answers.wordAt(2 * <u32>cell.group) < answers.wordAt(2 * <u32>cell.group + 1);
  }

  /** The next `sizeBytes` of the cell's group. */
  @inline static take(answers: List, cell: Cell, sizeBytes: u32): usize {
    const offset = answers.wordAt(2 * <u32>cell.group);
    Check.inside(answers.data + offset, sizeBytes, answers.data, answers.length);
    store<u32>(answers.data + 2 * <u32>cell.group * sizeof<u32>(), offset + sizeBytes);
    return answers.data + offset;
  }

  /** The id to write for the cell, or NO_ID. */
  @inline static takeId(answers: List, cell: Cell): u32 {
    const id = load<u32>(Splice.take(answers, cell, sizeof<u32>()));
    if (id !== NO_ID) return id;
    if (cell.isMissing) return missingId;
    unknownCells++;
    return unknownId;
  }

  /** The length of the cell's string, whose bytes come next, or MISSING for a missing value. */
  @inline static takeLength(answers: List, cell: Cell): u32 {
    const length = load<u32>(Splice.take(answers, cell, sizeof<u32>()));
    if (length === MISSING && !cell.isMissing) refuse(Problem.UnknownId, cell.line, 0);
    return length;
  }

  @inline static copy(out: List, from: usize, end: usize): void {
    pushBytes(out, from, <u32>(end - from));
  }

  @inline static pushId(out: List, id: u32): void {
    out.reserve(MAX_ID_DIGITS);
    out.endAt(Decimal.write(out.end, id));
  }

  /** Keeps the line of the first cell that the host may have to warn of. */
  @inline static note(cell: Cell): void {
    if (notedLine === NONE) notedLine = cell.line;
  }
}

/** Call this before each splice. The ids are for an unknown string and a missing value, or NO_ID. */
export function startSplice(forUnknown: u32, forMissing: u32): void {
  unknownId = forUnknown;
  missingId = forMissing;
  unknownCells = 0;
  notedLine = NONE;
}

/** How many cells of the last splice had a string with no id. */
export function splicedUnknownCells(): u32 {
  return unknownCells;
}

/** The line that the last splice noted, or NONE. */
export function splicedNote(): i32 {
  return notedLine;
}
