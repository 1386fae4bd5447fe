/* The numbers that the kernel's scanners of tables and their host agree on. Both compilers read it. */

/** How delimited text is read and written, as bits. */
export enum CsvFlag {
  /** Cells are parted by any run of spaces and tabs. */
  Runs = 1,
  /** With `Runs`: a short row has empty cells, each between single spaces. */
  Gaps = 2,
  Backslash = 4,
  Trim = 8,
  /** Spaces beside a quote are part of the cell, and not a mistake. */
  KeepsSpaces = 16,
  RefusesLongRows = 32,
  /** Rows of any width raise no doubt. */
  Ragged = 64,
  /** The quote, or the comment mark, was given and not guessed, so it raises no doubt. */
  SureOfQuote = 128,
  SureOfComments = 256,
  /** A row that repeats what was given to `setHeader` raises a doubt. */
  SeeksHeader = 512,
  /** A row whose cells are all empty gives no missing values. */
  SkipsEmptyRows = 1024,
  /** A cell stays, and its answer is written after it. */
  Beside = 2048,
}

/** What a scan of delimited text lets pass, but may have misread. */
export enum Doubt {
  Padding,
  LongRow,
  ShortRow,
  CommentLikeRow,
  RowLikeComment,
  QuotedRows,
  RepeatedHeader,
  /** The one cell of a row is a pair of quotes. */
  LoneGap,
  Count,
}

/** How JSON lines are read and written, as bits. */
export enum JsonFlag {
  HoldsIds = 1,
  /** An empty string is a string like any other, and not a missing value. */
  TakesEmpty = 2,
  /** An integer is taken as its digits. */
  AsText = 4,
  /** A field stays, and its answer is written after it under a name with a suffix. */
  Beside = 8,
  /** An object that lacks a chosen key has a missing value there. */
  AddsAbsent = 16,
  /** Each row gives exactly one cell for each name: a string, a number or a missing value. */
  OnePerRow = 32,
}
