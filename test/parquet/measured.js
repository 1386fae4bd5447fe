/* Runs the Parquet reader in a process of its own, whose memory and processor time are measured. */
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { run, tempDirectory } from '../helpers/server.js';

const MAX_PEAK_MIB = 350;
const MAX_SECONDS = 5;

/** What a script of this folder prints. */
export async function report(script, argument) {
  const ending = new AbortController();
  onTestFinished(() => ending.abort());
  const { status, stdout, stderr } = await run(
    process.execPath,
    [
      '--max-old-space-size=200',
      join(import.meta.dirname, script),
      join(tempDirectory(), 'in'),
      argument,
    ],
    { signal: ending.signal },
  );
  expect(status, stderr).toBe(0);
  return JSON.parse(stdout);
}

export function expectBounded(name, { peakMib, seconds }) {
  expect.soft(peakMib, name).toBeLessThan(MAX_PEAK_MIB);
  expect.soft(seconds, name).toBeLessThan(MAX_SECONDS);
}
