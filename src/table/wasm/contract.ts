/*
 * The numbers that the kernel and its host must agree on. Both compilers read this file. The host
 * knows no layout of the kernel's: it asks through the kernel's exports.
 */

/** Why the kernel refuses to go on. `problems.ts` has the words for each. */
export enum Problem {
  OutOfMemory,
  IdsExhausted,
  StringTooLong,
  EmptyString,
  BatchTooLarge,
  NotBase64,
  RepeatedField,
  FrameCutShort,
  NotAnId,
  NotOneLine,
  NotUtf8,
  MalformedChunk,
  OpenQuote,
  StrayQuote,
  ShortRow,
  MixedLineEnds,
  UnknownId,
  CellNotUtf8,
  LongRow,
  ShortComment,
  BackslashQuote,
  PaddedQuote,
  QuotedRows,
  NeedsQuotes,
  NeedsDelimiter,
  NotStringField,
  IntegerField,
  FractionField,
  NotOneValue,
  SuffixTaken,
  NotIdField,
  TooDeep,

  // What the JSON should have had next.
  StringsObject,
  IdsObject,
  EntryObject,
  StringsField,
  IdsField,
  StringsOrIdsField,
  EntryField,
  Base64Field,
  BothFields,
  Colon,
  Array,
  CommaOrBracket,
  LastBrace,
  Brace,
  End,
  Value,
  Base64Text,
  ClosingQuote,
  ControlEscape,
  ValidEscape,
  Id,
  RowObject,
  Key,
  CommaOrBrace,
  AnyValue,
}

/** The fields of our JSON, as bits, so that a set of them is a number. */
export enum Field {
  Strings = 1,
  String = 2,
  Ids = 4,
  Id = 8,
  Base64 = 16,
}

/** A thread's lists in one heap. */
export enum ListName {
  Text,
  Keys,
  Ids,
  Out,
  Spare,
  Count,
}

/** As a signed word, the one value that is never an id or an index. */
export const NONE = -1;

/** The start of each heap, which holds the kernel's constants. */
export const STATIC_BYTES = 4096;

/** Room for one thread's own state. */
export const THREAD_LOCAL_BYTES = 36864;

/** The hash's key. */
export const SECRET_BYTES = 288;

/**
 * What a string counts for beside its bytes, where garbage or a log's tail is weighed against a
 * table. It is a generous bound on its slot in a leaf, its share of a row, and its cell's head.
 */
export const STRING_OVERHEAD_BYTES = 20;

/** The longest string that the kernel takes or gives on its own, outside the lists. */
export const SINGLE_BYTES = 32768;
