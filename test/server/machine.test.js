import { expect, test } from 'vitest';
import { GIB, MIB } from '#dist/src/allocators/primitives/heap.js';
import { resolveConfig } from '#dist/src/store/config/config.js';
import { sizeWarning } from '#dist/src/store/config/footprint.js';
import { cgroupLimits, thisMachine } from '#dist/src/store/config/machine.js';

const V2 = '30 25 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n';
const v1 = (root) => `31 25 0:27 ${root} /cg/cpuset rw - cgroup cgroup rw,cpuset
32 25 0:28 ${root} /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
33 25 0:29 ${root} /cg/memory rw - cgroup cgroup rw,memory\n`;
const IN_V1 = '5:cpuset:/\n4:cpu,cpuacct:/docker/a\n3:memory:/docker/a\n0::/\n';

const quotaV1 = (path, quota) => ({
  [`/cg/cpu,cpuacct${path}/cpu.cfs_quota_us`]: `${quota}\n`,
  [`/cg/cpu,cpuacct${path}/cpu.cfs_period_us`]: '100000\n',
});

test.each([
  ['no cgroups', '', '', {}, [Infinity, Infinity]],
  [
    'v2, no limit',
    V2,
    '0::/\n',
    { '/cg/cpu.max': 'max 100000\n', '/cg/memory.max': 'max\n' },
    [Infinity, Infinity],
  ],
  [
    'v2, a container',
    V2,
    '0::/\n',
    { '/cg/cpu.max': '150000 100000\n', '/cg/memory.max': '4096\n' },
    [1.5, 4096],
  ],
  [
    'v2, limits on a parent',
    V2,
    '0::/a.slice/b.service\n',
    {
      '/cg/a.slice/cpu.max': '50000 100000\n',
      '/cg/a.slice/memory.max': '4096\n',
      '/cg/a.slice/b.service/cpu.max': '400000 100000\n',
      '/cg/a.slice/b.service/memory.max': 'max\n',
    },
    [0.5, 4096],
  ],
  ['v1, no limit', v1('/'), IN_V1, quotaV1('/docker/a', -1), [Infinity, Infinity]],
  ['v1, seen from the host', v1('/') + V2, IN_V1, quotaV1('/docker/a', 300_000), [3, Infinity]],
  [
    'v1, a container',
    v1('/docker/a'),
    IN_V1,
    { ...quotaV1('', 200_000), '/cg/memory/memory.limit_in_bytes': '8192\n' },
    [2, 8192],
  ],
])('the limits are read from cgroups: %s', (_, mounts, groups, files, [cpus, memoryBytes]) => {
  const all = { '/proc/self/mountinfo': mounts, '/proc/self/cgroup': groups, ...files };
  expect(cgroupLimits((path) => all[path] ?? '')).toEqual({ cpus, memoryBytes });
});

test('a CPU quota bounds the workers', () => {
  expect(resolveConfig({}, thisMachine({ cpus: 0.5, memoryBytes: Infinity })).workers).toBe(1);
});

test('all the defaults fit any machine of 256 MiB or more', () => {
  for (
    let memoryBytes = 256 * MIB;
    memoryBytes < 10_000 * GIB;
    memoryBytes = Math.ceil(memoryBytes * 1.07)
  )
    for (const cpus of [1, 4, 192]) {
      const machine = { cpus, memoryBytes };
      expect(sizeWarning(resolveConfig({}, machine), machine)).toBeUndefined();
    }
});

test('a large machine gives half its memory, and bodies of 64 MiB', () => {
  expect(resolveConfig({}, { cpus: 8, memoryBytes: 4 * GIB })).toMatchObject({
    memoryBytes: 2 * GIB,
    workers: 8,
    maxBodyBytes: 64 * MIB,
    maxInflightBytes: 256 * MIB,
  });
});

test.each([{ memoryBytes: 400 * MIB }, { workers: 64 }, { maxBodyBytes: 64 * MIB }])(
  'in 512 MiB, %o is obeyed, with a warning',
  (config) => {
    const machine = { cpus: 64, memoryBytes: 512 * MIB };
    const settings = resolveConfig(config, machine);
    expect(settings).toMatchObject(config);
    expect(sizeWarning(settings, machine)).toMatch(/may come to use .* and it has 512MiB/);
  },
);
