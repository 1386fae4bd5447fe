/*
 * The types of the kernel's exports, which are described where they are defined, in `kernel/`.
 * A pointer counts bytes. Like every unsigned result it arrives signed: see `unsigned`.
 */
import type { Brand } from '../../allocators/primitives/heap.js';
import type { ColumnExports } from './columns-exports.js';
import type { Field, ListName } from './contract.js';

export type Pointer = Brand<number, 'Pointer'>;
export type ListPointer = Brand<number, 'ListPointer'>;
export type SegmentPointer = Brand<number, 'SegmentPointer'>;

type L = ListPointer;
type S = SegmentPointer;

/** Most work is on a run of keys. */
type Run = [keys: L, first: number, end: number];

export interface KernelExports extends ColumnExports<L> {
  setThreadLocal(block: Pointer): void;
  setEpochs(state: Pointer, threads: number, thread: number): void;
  pin(): void;
  unpin(): void;

  listNamed(name: ListName): L;
  listData(list: L): Pointer;
  listLength(list: L): number;
  resizeList(list: L, lengthBytes: number): Pointer;
  reserveList(list: L, extraBytes: number): void;
  freeList(list: L): void;
  setLimits(maxCount: number, minBytes: number, maxBytes: number): void;

  keyCount(keys: L): number;
  pushKey(keys: L, start: Pointer, length: number): void;
  keyAddress(keys: L, index: number): Pointer;
  keyId(keys: L, index: number): number;
  keyLength(keys: L, index: number): number;
  keyStart(keys: L, index: number): Pointer;
  keyEnd(keys: L, index: number): Pointer;
  runEnd(...args: [...Run, maxBytes: number]): number;
  moveKeys(...args: [...Run, byBytes: number]): void;
  countMisses(...run: Run): number;
  countMissing(...run: Run): number;
  totalLength(...run: Run): number;
  keysOfIds(keys: L, ids: L, first: number, end: number): void;
  keysOfRange(keys: L, firstId: number, endId: number): void;
  pushKnownIds(out: L, ...run: Run): void;
  countIdsFrom(ids: L, firstId: number): number;

  prepareText(text: L, lengthBytes: number): Pointer;
  readJson(text: L, keys: L, ids: L, allowed: number): Field;
  readEntries(text: L, keys: L, ids: L): void;
  readLineKeys(text: L, keys: L): void;
  readLineIds(text: L, ids: L): void;
  readFrameKeys(text: L, keys: L): void;
  readFrameIds(text: L, ids: L): void;
  readPayload(start: Pointer, end: Pointer, keys: L, maxKeys: number): Pointer;

  layOutPayload(...args: [...Run, text: L, maxBytes: number]): number;
  writeJsonIds(out: L, ...run: Run): void;
  writeLineIds(out: L, ...run: Run): void;
  writeFrameIds(out: L, ...run: Run): void;
  writeJsonStrings(out: L, ...run: Run): void;
  writeLineStrings(out: L, ...args: [...Run, firstIndex: number]): void;
  writeFrameStrings(out: L, ...run: Run): void;
  writeEntries(out: L, ...args: [...Run, asLines: boolean]): void;

  newSegment(firstId: number, pageShift: number, sampleBytes: number): S;
  idRoomOf(segment: S): number;
  freeSegment(segment: S): void;
  firstIdOf(segment: S): number;
  garbageBytesOf(segment: S): number;
  skipIds(segment: S, endId: number): void;
  nextLiveId(segment: S, firstId: number, endId: number): number;
  endIdOf(segment: S): number;
  stringsOf(segment: S): number;
  stringBytesOf(segment: S): number;
  ownedBytesOf(segment: S): number;
  ownedBlocksOf(segment: S): number;

  hashKeys(secret: Pointer, ...run: Run): void;
  writeImage(segment: S, visibleIds: number, minBytes: number, position: L, out: L): void;
  loadImage(segment: S, start: Pointer, end: Pointer): void;
  singleText(): Pointer;
  findSingle(segment: S, secret: Pointer, length: number, durableIds: number): number;
  fetchSingle(segment: S, id: number): number;
  findKeys(segment: S, ...args: [...Run, visibleIds: number]): number;
  allow(idLimit: number, strings: number, bytes: number): void;
  internKeys(segment: S, ...run: Run): void;
  appendKeys(segment: S, ...run: Run): void;
  retireIds(segment: S, ...run: Run): void;
  revokeIds(segment: S, firstId: number): void;
  measureKeys(segment: S, ...args: [...Run, visibleIds: number]): void;
  fillKeys(segment: S, ...run: Run): void;
  openString(segment: S, id: number): boolean;
  stringPart(isOwn: boolean): Pointer;
  stringPartLength(isOwn: boolean): number;
  search(
    segment: S,
    keys: L,
    prefixLength: number,
    leavesBoundOut: boolean,
    limit: number,
    visibleIds: number,
    frames: L,
    scratch: L,
    found: L,
  ): void;

  rawBytesOf(segment: S): number;
  nextPageToSeal(segment: S, durableIds: number): number;
  draftSealedPage(segment: S, page: number, draft: L, symbols: L, scratch: L): void;
  installSealedPage(segment: S, page: number, draft: L, symbols: L): void;

  countNew(keys: L, misses: number, seen: L, roomStrings: number, roomBytes: number): number;
  countedStrings(): number;
  countedBytes(): number;
  skipSettled(keys: L, ids: L, first: number, end: number): number;
  newRunEnd(keys: L, ids: L, first: number, end: number, nextId: number): number;
}

export function unsigned<T extends number>(word: T): T {
  return (word >>> 0) as T;
}
