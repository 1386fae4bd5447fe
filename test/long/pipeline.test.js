import { test } from 'vitest';
import { pipelineLevelsOff } from '../helpers/pipeline.js';
import { usePostgres } from '../helpers/postgres.js';

const postgres = usePostgres();

test.each(['files', 'PostgreSQL'])('on %s, 10 tenants level off through 30 kills', async (kind) => {
  const size = { tenantCount: 10, steps: 300, stepsPerKill: 10 };
  console.log(await pipelineLevelsOff(kind, postgres, size));
});
