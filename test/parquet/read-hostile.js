/* A process that reads each of one list of hostile files, and prints what came of it and its cost. */
import * as lists from './hostile-files.js';
import { transcode, usage, Vocabulary } from './transcode.js';

const [path, list] = process.argv.slice(2);
const results = {};
for (const [name, make, , options = {}] of lists[list]) {
  const file = make();
  const before = usage().seconds;
  let sizeBytes = 0;
  const message = await transcode(
    path,
    file,
    new Vocabulary(['x'.repeat(10_000)]),
    options,
    (piece) => (sizeBytes += piece.length),
  ).catch((error) => error.message);
  results[name] = { message, sizeBytes, ...usage(), seconds: usage().seconds - before };
}
console.log(JSON.stringify(results));
