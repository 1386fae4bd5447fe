/* `internd`, with the faulty worker in place of the real one. */
import { createRequire } from 'node:module';

const { prototype } = createRequire(import.meta.url)('piscina');
const { run } = prototype;
const filename = new URL('faulty-worker.js', import.meta.url).href;
prototype.run = function runFaulty(task, options) {
  return run.call(this, task, { ...options, filename });
};

await import('#dist/bin/internd.js');
