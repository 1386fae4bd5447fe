/* How one file of delimited text is written. The host decides it, and sets it before each call. */
import { CsvFlag } from '../../src/table/wasm/columns-contract';
import { BACKSLASH, byteAt, LF, SPACE, TAB } from '../base/ascii';
import { List } from '../base/list';
import { ThreadLocal } from '../base/thread-local';
import { Vector } from '../base/vector';

/** The scanner's own state comes first. */
const WORK_OFFSET: u32 = 128;

@unmanaged
export class Dialect {
  /** LF, where a row is one cell. */
  delimiter: usize;
  delimiterBytes: u32;
  /** A cell may end at either of these bytes. */
  lead: u32;
  otherLead: u32;
  /** Each of these three is a byte, or NONE. */
  quote: u32;
  comment: u32;
  otherComment: u32;
  /** The cells of a row, or 0 if that is not known. */
  width: u32;
  /** A row with fewer cells than this is short. It is less than `width` where the last are unnamed. */
  minWidth: u32;
  flags: u32;

  @inline static get current(): Dialect {
    return changetype<Dialect>(ThreadLocal.work(WORK_OFFSET, offsetof<Dialect>()));
  }

  @inline has(flag: CsvFlag): bool {
    return (this.flags & flag) !== 0;
  }

  @inline stops(at: usize): u32 {
    return (
      Vector.lineEnds(at) | Vector.matchByte(at, this.lead) | Vector.matchByte(at, this.otherLead)
    );
  }

  @inline isLead(byte: u32): bool {
    return byte !== LF && (byte === this.lead || byte === this.otherLead);
  }

  /** Whether a delimiter starts at `at`, or as much of one as fits in `room`. */
  @inline startsDelimiter(at: usize, room: u32): bool {
    const length = min(room, this.delimiterBytes);
    if (!this.isLead(byteAt(at))) return false;
    return length === 1 || Vector.commonBytes(at, this.delimiter, length) === length;
  }

  /** What stands before a quote inside quotes. */
  @inline get escape(): u32 {
    return this.has(CsvFlag.Backslash) ? BACKSLASH : this.quote;
  }

  @inline isComment(byte: u32): bool {
    return byte === this.comment || byte === this.otherComment;
  }

  @inline isPadding(byte: u32): bool {
    return isBlank(byte) && byte !== this.lead;
  }
}

export function isBlank(byte: u32): bool {
  return byte === SPACE || byte === TAB;
}

export function setDialect(
  delimiter: List,
  quote: u32,
  comment: u32,
  otherComment: u32,
  width: u32,
  minWidth: u32,
  flags: u32,
): void {
  const dialect = Dialect.current;
  dialect.flags = flags;
  dialect.delimiter = delimiter.data;
  dialect.delimiterBytes = delimiter.length;
  dialect.lead = byteAt(delimiter.data);
  dialect.otherLead = dialect.has(CsvFlag.Runs) ? TAB : dialect.lead;
  dialect.quote = quote;
  dialect.comment = comment;
  dialect.otherComment = otherComment;
  dialect.width = width;
  dialect.minWidth = minWidth;
}
