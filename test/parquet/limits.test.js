import { expect, test } from 'vitest';
import { REFUSED } from './hostile-files.js';
import { expectBounded, report } from './measured.js';

test('a false size is refused at once, with its cause', async () => {
  const results = await report('read-hostile.js', 'REFUSED');
  for (const [name, , cause] of REFUSED) {
    expect.soft(results[name].message ?? 'It was read.', name).toMatch(cause);
    expectBounded(name, results[name]);
  }
});
