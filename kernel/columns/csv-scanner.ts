/*
 * Where one cell of delimited text ends.
 *
 * A cell that starts with a quote runs to the quote that closes it, and "" inside stands for one.
 * Any other quote is a plain character: 5" disk. So is the first in "Weird Al" Yankovic, where more
 * follows the closing one; but if a delimiter or a line end is between them, that is in doubt.
 */
import { CsvFlag, Doubt } from '../../src/table/wasm/columns-contract';
import { NONE, Problem } from '../../src/table/wasm/contract';
import { BACKSLASH, byteAt, CR, LF, TAB } from '../base/ascii';
import { refuse } from '../base/host';
import { List } from '../base/list';
import { ThreadLocal } from '../base/thread-local';
import { STEP, Vector } from '../base/vector';
import { Dialect } from './dialect';

/** As a position: the text ends before the row does, and more is to come. */
export const CUT_SHORT: usize = 0;

/** What carries from one cell, and one block, to the next. */
@unmanaged
export class CsvScanner {
  text: List;
  dialect: Dialect;
  isLast: bool;
  /** From 0, in the block. */
  line: u32;
  /** The end of the last cell's closing quote, or 0 if it had no quotes. */
  quotedEnd: usize;
  /** The last byte of the first line end that was met, or 0. */
  ending: u32;
  hasRows: bool;

  @inline static get current(): CsvScanner {
    return changetype<CsvScanner>(ThreadLocal.work(0, offsetof<CsvScanner>()));
  }

  /** The address of the first line that raised the doubt in this block, or of NONE. */
  @inline static lineOf(doubt: Doubt): usize {
    return ThreadLocal.work(offsetof<CsvScanner>() + doubt * sizeof<u32>(), sizeof<u32>());
  }

  doubt(doubt: Doubt, line: u32): void {
    if (load<i32>(CsvScanner.lineOf(doubt)) === NONE) store<u32>(CsvScanner.lineOf(doubt), line);
  }

  /** The next delimiter or line end. */
  @inline stopFrom(start: usize): usize {
    const end = this.text.end;
    const dialect = this.dialect;
    let at = start;
    while (at < end) {
      this.text.checkStep(at);
      const stops = dialect.stops(at);
      at += ctz(stops | (1 << STEP));
      if (stops === 0) continue;
      if (dialect.delimiterBytes === 1 || !dialect.isLead(byteAt(at))) break;
      if (dialect.startsDelimiter(at, dialect.delimiterBytes)) break;
      at++;
    }
    return min(at, end);
  }

  lineEndFrom(start: usize): usize {
    let at = start;
    while (at < this.text.end && byteAt(at) !== LF && byteAt(at) !== CR) at++;
    return at;
  }

  afterPadding(start: usize): usize {
    let at = start;
    while (this.dialect.isPadding(byteAt(at))) at++;
    return at;
  }

  beforePadding(start: usize, end: usize): usize {
    let at = end;
    while (at > start && this.dialect.isPadding(byteAt(at - 1))) at--;
    return at;
  }

  delimitersIn(start: usize, end: usize): u32 {
    let count: u32 = 0;
    for (let at = this.stopFrom(start); at < end; at = this.stopFrom(at + 1)) {
      count += <u32>this.dialect.isLead(byteAt(at));
      at += this.dialect.delimiterBytes - 1;
    }
    return count;
  }

  /** The end of the cell that starts with the quote at `start`. */
  afterQuoted(start: usize, isChosen: bool): usize {
    const dialect = this.dialect;
    const quote = dialect.quote;
    const escape = dialect.escape;
    const opened = this.line;
    let seemsEscaped = false;
    let at = start + 1;
    while (true) {
      if (at >= this.text.end) {
        if (this.isLast)
          refuse(seemsEscaped ? Problem.BackslashQuote : Problem.OpenQuote, opened, 0);
        return CUT_SHORT;
      }
      this.text.checkStep(at);
      const stops =
        Vector.matchByte(at, quote) | Vector.matchByte(at, escape) | Vector.lineEnds(at);
      at += ctz(stops | (1 << STEP));
      if (stops === 0) continue;
      const byte = byteAt(at++);
      if (byte === quote && escape === quote && byteAt(at - 2) === BACKSLASH) seemsEscaped = true;
      if (byte === LF || byte === CR) this.line += <u32>(byte === LF || byteAt(at) !== LF);
      else if (byteAt(at) === quote || (byteAt(at) === escape && byte === escape)) at++;
      else if (byte === quote) break;
    }
    const stop = this.stopFrom(at);
    if (stop === this.text.end && !this.isLast) return CUT_SHORT;
    const isPadded = stop > at && this.afterPadding(at) === stop;
    if (stop === at || (isPadded && dialect.has(CsvFlag.Trim))) {
      this.quotedEnd = at;
      if (this.line > opened || dialect.lead === TAB) this.checkSpan(start, at, opened);
      return stop;
    }
    const hasShifted = this.stopFrom(start) !== stop;
    if (seemsEscaped && (hasShifted || isChosen)) refuse(Problem.BackslashQuote, opened, 0);
    if (isPadded && (hasShifted || (isChosen && !dialect.has(CsvFlag.KeepsSpaces))))
      refuse(Problem.PaddedQuote, opened, 0);
    if (hasShifted) refuse(Problem.StrayQuote, opened, 0);
    return stop;
  }

  /** Two quotes that were meant as plain characters make one cell of all that is between them. */
  private checkSpan(start: usize, end: usize, opened: u32): void {
    const dialect = this.dialect;
    if (dialect.has(CsvFlag.SureOfQuote)) return;
    const lines = this.line - opened;
    const delimiters = this.delimitersIn(start, end);
    const holdsRows = lines > 0 && delimiters >= lines * (dialect.width - 1);
    if (dialect.lead === TAB && holdsRows && delimiters > 0) refuse(Problem.QuotedRows, opened, 0);
    if (holdsRows || (dialect.lead === TAB && lines + delimiters > 0))
      this.doubt(Doubt.QuotedRows, opened);
  }

  /** Refuses `a, "b, c"`, where the quote is meant to open a cell that starts with a space. */
  checkPadded(start: usize, end: usize, isChosen: bool): void {
    const first = this.afterPadding(start);
    const quote = this.dialect.quote;
    if (byteAt(first) !== quote || this.dialect.has(CsvFlag.KeepsSpaces)) return;
    let quotes: u32 = 0;
    for (let at = first; at < end; at++) quotes += <u32>(byteAt(at) === quote);
    const isWhole = byteAt(this.beforePadding(first, end) - 1) === quote;
    if (quotes % 2 === 1 || (isChosen && isWhole)) refuse(Problem.PaddedQuote, this.line, 0);
  }

  /** The start of the row after the one that ends at `end`. */
  nextRow(end: usize): usize {
    const length: u32 = load<u16>(end) === (CR | (LF << 8)) ? 2 : 1;
    const isAtEnd = end + length >= this.text.end;
    const ending = byteAt(end + length - 1);
    if (isAtEnd && ending !== LF) return this.isLast ? this.text.end : CUT_SHORT;
    if (this.ending === 0) this.ending = ending;
    if (ending !== this.ending) refuse(Problem.MixedLineEnds, this.line, 0);
    this.line++;
    return end + length;
  }
}
