/* The ids of a run of keys, in each format. */
import { COMMA, LF, NULL_WORD } from '../base/ascii';
import { Elements, NO_ID } from '../base/key';
import { List } from '../base/list';
import { Decimal, MAX_ID_DIGITS } from './decimal';

/** Each is followed by a comma. */
export function writeJsonIds(out: List, keys: Elements, first: u32, end: u32): void {
  out.reserve(<u64>(end - first) * (MAX_ID_DIGITS + 1));
  let at = out.end;
  for (let index = first; index < end; index++) {
    const id = keys.at(index).id;
    if (id === NO_ID) {
      store<u32>(at, NULL_WORD);
      at += sizeof<u32>();
    } else {
      at = Decimal.write(at, id);
    }
    store<u8>(at++, COMMA);
  }
  out.endAt(at);
}

export function writeLineIds(out: List, keys: Elements, first: u32, end: u32): void {
  out.reserve(<u64>(end - first) * (MAX_ID_DIGITS + 1));
  let at = out.end;
  for (let index = first; index < end; index++) {
    const id = keys.at(index).id;
    if (id !== NO_ID) at = Decimal.write(at, id);
    store<u8>(at++, LF);
  }
  out.endAt(at);
}

export function writeFrameIds(out: List, keys: Elements, first: u32, end: u32): void {
  for (let index = first; index < end; index++) out.pushWord(keys.at(index).id);
}
