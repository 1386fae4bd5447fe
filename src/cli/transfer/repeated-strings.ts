/* Finds the strings that come twice in a table of any size, by sorting the rows by a hash of each. */
import { MISSING } from '../../wire/wire.js';
import { ExternalSort } from './external-sort.js';
import { hashOf } from './fingerprints.js';
import { KEY, LENGTH, PLACE, rowEnd, type Rows, stringAt } from './rows.js';

/** A string, and the first two places that have it. The second is Infinity if there is one. */
interface Repeat {
  readonly string: Buffer;
  first: number;
  second: number;
}

/** A copy of the rows that have a string, with its hash as their key. */
function keyedByHash(rows: Rows): Rows {
  const hashed = new Uint32Array(rows.length);
  let to = 0;
  for (let row = 0, end; row < rows.length; row = end) {
    end = rowEnd(rows, row);
    if (rows[row + LENGTH] === MISSING) continue;
    hashed[to++] = hashOf(rows, row, end);
    for (let from = row + PLACE; from < end; from++) hashed[to++] = rows[from];
  }
  return hashed.subarray(0, to);
}

/** The repeat that comes first in the input, and how many rows repeat an earlier one. */
export async function findRepeats(
  blocks: AsyncIterable<Rows>,
  runBytes?: number,
): Promise<{ earliest: Repeat | undefined; count: number }> {
  const byHash = new ExternalSort(runBytes);
  try {
    for await (const rows of blocks) byHash.add(keyedByHash(rows));
    const tally = new Tally();
    for await (const rows of byHash.sorted()) tally.addBlock(rows);
    return tally;
  } finally {
    byHash.close();
  }
}

/** Compares the strings of rows that have the same hash, which sorting has brought together. */
class Tally {
  earliest: Repeat | undefined;
  count = 0;
  private hash = -1;
  /** The distinct strings so far that have `hash`. */
  private strings: Repeat[] = [];

  addBlock(rows: Rows): void {
    for (let row = 0, end; row < rows.length; row = end) {
      end = rowEnd(rows, row);
      const hash = rows[row + KEY];
      // The last row of a block may share its hash with the first of the next.
      if (hash === this.hash || end === rows.length || hash === rows[end + KEY])
        this.addRow(hash, stringAt(rows, row), rows[row + PLACE]);
    }
  }

  private addRow(hash: number, string: Buffer, place: number): void {
    if (hash !== this.hash) [this.hash, this.strings] = [hash, []];
    const same = this.strings.find((each) => each.string.equals(string));
    if (!same) {
      this.strings.push({ string: Buffer.from(string), first: place, second: Infinity });
      return;
    }
    this.count++;
    same.second = Math.min(same.second, Math.max(same.first, place));
    same.first = Math.min(same.first, place);
    if (same.second < (this.earliest?.second ?? Infinity)) this.earliest = same;
  }
}
