import { test } from 'vitest';
import { clusterSurvives } from '../helpers/cluster.js';
import { survivesFailovers } from '../helpers/failovers.js';
import { historyHolds } from '../helpers/history.js';
import { survivesKills } from '../helpers/kills.js';
import { usePostgres } from '../helpers/postgres.js';

const postgres = usePostgres();

test('no id is lost or changed in 1,000 kills', async () => {
  console.log(await survivesKills(1000));
});

test('three nodes agree through 30 kills and 10 crashes of PostgreSQL', async () => {
  console.log(await clusterSurvives(postgres, 30));
});

test('three nodes agree through 100 failovers, cancelled waits and cut links', async () => {
  console.log(await survivesFailovers(100));
});

test.each([
  ['files', 400, undefined],
  ['PostgreSQL', 200, postgres],
])('on %s, the history holds through %i mishaps', async (_, rounds, database) => {
  console.log(await historyHolds(rounds, database));
});
