/* The parts of `import` that matter only for a table that is too large for memory, with small runs. */
import { readdirSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Random } from '#dist/load/random.js';
import { Survey } from '#dist/src/cli/transfer/check-namespace.js';
import { EntryLines } from '#dist/src/cli/transfer/entry-lines.js';
import { GatheredTable } from '#dist/src/cli/transfer/gathered-table.js';
import { findRepeats } from '#dist/src/cli/transfer/repeated-strings.js';
import { encodeValues } from '#dist/src/client/interner/framing.js';
import { words } from '../../helpers/random.js';
import { tempDirectory } from '../../helpers/server.js';

const RUN_BYTES = 4096;
const BATCH_ROWS = 50;

/** `rows` are pairs of an id and a string, on the lines from 1 on. */
function gather(rows) {
  const table = new GatheredTable({ runBytes: RUN_BYTES, pageWords: 8 });
  onTestFinished(() => table.close());
  table.startFile(undefined, 'line');
  for (let first = 0; first < rows.length; first += BATCH_ROWS) {
    const batch = rows.slice(first, first + BATCH_ROWS);
    table.add({
      ids: Uint32Array.from(batch, ([id]) => id),
      strings: encodeValues(batch.map(([, string]) => string)),
      lines: Uint32Array.from(batch, (_, at) => first + at + 1),
    });
  }
  return table;
}

async function linesOf(table) {
  const lines = new EntryLines(0);
  const pieces = [];
  for await (const rows of table.inOrderOfIds()) pieces.push(...lines.piecesOf(rows));
  return Buffer.concat(pieces).toString().split('\n').slice(0, -1).map(JSON.parse);
}

test.each([1, 3, 1_400_000])(
  'rows of any bytes come out whole and in order, with ids %i apart',
  async (step) => {
    const random = new Random(step);
    const lengthOf = (index) => (index % 500 === 0 ? 3 * RUN_BYTES : random.below(9));
    const byteOf = (index) => (index % 3 === 0 ? random.below(256) : 97 + random.below(26));
    const rows = Array.from({ length: 3000 }, (_, index) => [
      step * index,
      Buffer.from(Array.from({ length: lengthOf(index) }, () => byteOf(index))),
    ]);
    for (const order of [random.shuffle([...rows]), rows, rows.toReversed()]) {
      const lines = await linesOf(gather(order));
      const hexOf = (string) =>
        (string.base64 ? Buffer.from(string.base64, 'base64') : Buffer.from(string)).toString(
          'hex',
        );
      expect(
        lines
          .filter(({ string }) => string !== null)
          .map(({ id, string }) => `${id} ${hexOf(string)}`),
      ).toEqual(rows.map(([id, bytes]) => `${id} ${bytes.toString('hex')}`));
      const ends = lines.map(({ id, count = 1 }) => id + count);
      expect(lines.map(({ id }) => id)).toEqual([0, ...ends.slice(0, -1)]);
    }
  },
);

test('many short gaps do not each become a write of their own', async () => {
  const lines = await linesOf(gather(words(2000).map((word, index) => [10 * index, word])));
  expect(lines.filter(({ count }) => count).length).toBeLessThan(100);
});

test('the first repeat of a string is found across runs, with both of its places', async () => {
  const rows = words(5000).map((word, id) => [id, word]);
  await gather(rows).checkStringsDiffer();
  [rows[4000][1], rows[4500][1], rows[4999][1]] = [rows[30][1], rows[2][1], rows[30][1]];
  await expect(gather(rows).checkStringsDiffer()).rejects.toThrow(
    /^Line 4001: The string "w30" comes twice: it is also on line 31\..* 3 rows/,
  );
  await expect(gather(rows.map(([id]) => [id, 'same'])).checkStringsDiffer()).rejects.toThrow(
    /^Line 2: .* also on line 1\..* 4,999 rows/,
  );
});

test('strings whose hashes collide are not taken for repeats', async () => {
  // Among this many, some ten pairs share a 32-bit hash.
  const table = new GatheredTable();
  onTestFinished(() => table.close());
  const ids = Uint32Array.from({ length: 300_000 }, (_, id) => id);
  const strings = encodeValues(Array.from(ids, (id) => `${id}/${Math.imul(id, id)}`));
  table.add({ ids, strings, lines: ids });
  expect(await findRepeats(table.inOrderOfIds())).toMatchObject({ count: 0 });
});

test('a repeated id is found across runs', async () => {
  const table = gather([...words(5000).map((word, id) => [id, word]), [77, 'again']]);
  const survey = new Survey(table, 0);
  const surveyAll = async () => {
    for await (const rows of table.inOrderOfIds()) survey.add(rows);
  };
  await expect(surveyAll()).rejects.toThrow('Line 5001: Id 77 comes twice: it is also on line 78.');
});

test('the spilled rows are in no file that has a name, and a failure names TMPDIR', () => {
  const directory = tempDirectory();
  const rows = words(1000).map((word, id) => [id, word]);
  onTestFinished(() => vi.unstubAllEnvs());
  vi.stubEnv('TMPDIR', directory);
  gather(rows);
  expect(readdirSync(directory)).toEqual([]);
  vi.stubEnv('TMPDIR', `${directory}/none`);
  expect(() => gather(rows)).toThrow('Set TMPDIR');
});
