import { test } from 'vitest';
import { pipelineLevelsOff } from '../helpers/pipeline.js';
import { usePostgres } from '../helpers/postgres.js';

/** It starts nine servers, which takes minutes on a machine that is very busy. */
const TIMEOUT = { timeout: 10 * 60_000 };

const postgres = usePostgres();

// The two mostly wait for expiry, so they run side by side.
test('churning tenants level off through kills, on files and on PostgreSQL', TIMEOUT, async () => {
  const size = { tenantCount: 2, steps: 24, stepsPerKill: 7 };
  await Promise.all(['files', 'PostgreSQL'].map((kind) => pipelineLevelsOff(kind, postgres, size)));
});
