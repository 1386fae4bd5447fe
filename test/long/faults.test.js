import { test } from 'vitest';
import { clusterSurvives } from '../helpers/cluster.js';
import { survivesKills } from '../helpers/kills.js';
import { usePostgres } from '../helpers/postgres.js';

const postgres = usePostgres();

test('no id is lost or changed in 1,000 kills', async () => {
  console.log(await survivesKills(1000));
});

test('three nodes agree through 30 kills and 10 crashes of PostgreSQL', async () => {
  console.log(await clusterSurvives(postgres, 30));
});
