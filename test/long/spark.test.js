/* A local Spark on both sides of `encode` and `decode`. It needs Java 17, and fetches pyspark. */
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { INTERND } from '#dist/load/server-process.js';
import { run, spawnServer, tempDirectory } from '../helpers/server.js';

test('Spark writes our input, reads our output, and interns from mapInArrow', async () => {
  const cwd = tempDirectory();
  const python = join(cwd, 'venv/bin/python');
  const api = await spawnServer('--ephemeral');
  const env = {
    ...process.env,
    PYSPARK_PYTHON: python,
    SPARK_LOCAL_IP: '127.0.0.1',
    SPARK_LOCAL_DIRS: cwd,
  };
  const client = join(import.meta.dirname, '../../python');
  for (const [command, ...args] of [
    ['python3', '-m', 'venv', 'venv'],
    [python, '-m', 'pip', 'install', '--quiet', 'pyspark>=4,<5', `${client}[arrow,pandas]`],
    [python, join(import.meta.dirname, 'spark_round_trip.py'), api.url, process.execPath, INTERND],
  ]) {
    const { status, stdout, stderr } = await run(command, args, { cwd, env });
    expect(status, stdout + stderr).toBe(0);
  }
});
