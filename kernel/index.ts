/* The kernel's exports. `src/table/wasm/exports.ts` gives the host their types. */
export { listNamed, setThreadLocal } from './base/thread-local';
export {
  countIdsFrom,
  countMisses,
  countMissing,
  keyAddress,
  keyEnd,
  keyId,
  keyLength,
  keysOfIds,
  keysOfRange,
  keyStart,
  moveKeys,
  pushKnownIds,
  runEnd,
  setLimits,
} from './base/key';
export { layOutPayload, readPayload } from './base/payload';
export * from './columns/index';
export * from './lists';
export { readFrameIds, readFrameKeys } from './read/frames';
export { readEntries, readJson } from './read/json';
export { readLineIds, readLineKeys } from './read/lines';
export { prepareText } from './read/text';
export { pin, setEpochs, unpin } from './table/epochs';
export * from './table/fetch';
export { findKeys } from './table/finder';
export { hashKeys } from './table/hash';
export * from './table/image';
export { allow, appendKeys, internKeys } from './table/insert';
export * from './table/remove';
export { draftSealedPage, installSealedPage, nextPageToSeal, rawBytesOf } from './table/seal';
export * from './table/single';
export { search } from './table/search';
export {
  endIdOf,
  firstIdOf,
  garbageBytesOf,
  idRoomOf,
  newSegment,
  skipIds,
  ownedBlocksOf,
  ownedBytesOf,
  stringBytesOf,
  stringsOf,
} from './table/segment';
export * from './table/survey';
export * from './write/ids';
export {
  writeEntries,
  writeFrameStrings,
  writeJsonStrings,
  writeLineStrings,
} from './write/strings';
