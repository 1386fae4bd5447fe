/* The binary format: a string is a little-endian u32 length and its bytes; an id is a u32. */
import { Problem } from '../../src/table/wasm/contract';
import { refuse } from '../base/host';
import { Elements, MISSING } from '../base/key';
import { List } from '../base/list';
import { bodyOf } from './text';

const WORD_BYTES = sizeof<u32>();

export function readFrameKeys(text: List, keys: Elements): void {
  const end = text.end;
  for (let at = bodyOf(text); at < end;) {
    if (end - at < WORD_BYTES) refuse(Problem.FrameCutShort, keys.count, 0);
    const length = load<u32>(at);
    at += WORD_BYTES;
    if (length === MISSING) {
      keys.pushMissing(at);
      continue;
    }
    if (length > end - at) refuse(Problem.FrameCutShort, keys.count, 0);
    keys.pushKey(at, length);
    at += length;
  }
}

export function readFrameIds(text: List, ids: Elements): void {
  for (let at = bodyOf(text); at + WORD_BYTES <= text.end; at += WORD_BYTES) {
    ids.pushId(load<u32>(at));
  }
}
