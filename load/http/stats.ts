import type { Transport } from '../../src/client/transport.js';
import type { Stats } from '../../src/server/metrics/snapshot.js';
import { parseJson } from '../../src/wire/errors.js';
import type { AllocatorStats } from '../../src/wire/stats.js';
import { sum } from '../statistics.js';

export async function fetchStats(transport: Transport): Promise<Stats> {
  const { body } = await transport.fetch({ method: 'GET', path: 'v1/stats' });
  return parseJson<Stats>(body.toString());
}

export function allocatorTotal(
  stats: Stats,
  roles: readonly AllocatorStats['role'][],
  field: 'liveBytes' | 'reservedBytes' | 'leakedBytes' | 'allocations' | 'frees' | 'seconds',
): number {
  return sum(
    stats.allocators.filter(({ role }) => roles.includes(role)).map((row) => row[field] ?? NaN),
  );
}
