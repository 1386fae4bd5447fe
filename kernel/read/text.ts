/*
 * A body in the scratch, ready to be scanned.
 *
 *   a lead of two steps | the body | a step of zeroes
 *
 * A scanner that decodes writes from the start of the lead, so its stores of a whole step never
 * reach what it has yet to read. The zeroes end any scan that looks for a control character.
 */
import { List } from '../base/list';
import { STEP, Vector } from '../base/vector';

const LEAD_BYTES = 2 * STEP;

/** Replaces the text, and returns where the host is to put the body. */
export function prepareText(text: List, lengthBytes: u32): usize {
  text.length = 0;
  text.reserve(<u64>LEAD_BYTES + lengthBytes);
  text.endAt(text.data + LEAD_BYTES + lengthBytes);
  Vector.clearStep(text.end);
  return bodyOf(text);
}

export function bodyOf(text: List): usize {
  return text.data + LEAD_BYTES;
}
