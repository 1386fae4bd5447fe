/*
 * The processors and the memory that this process may use. In a container or a service, cgroups limit
 * them. Node 20 does not read a CPU quota, nor a limit that is set on a parent of the process's group.
 */
import { readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { posix } from 'node:path';

export interface Machine {
  readonly cpus: number;
  readonly memoryBytes: number;
}

/** Gives a file's text, which is empty if it can't be read. */
type ReadText = (path: string) => string;

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** A line of /proc/self/mountinfo: ID PARENT DEVICE ROOT POINT OPTIONS... - TYPE SOURCE OPTIONS */
const MOUNT = /^\S+ \S+ \S+ (\S+) (\S+) .* - cgroup(2?) \S+ (\S+)$/gm;

/** A line of /proc/self/cgroup: ID:CONTROLLERS:PATH. Version 2 names no controllers. */
const MEMBERSHIP = /^\d+:([^:]*):(.*)$/gm;

/** The directories of the process's groups for a controller, and of their parents, in both versions. */
function groupsOf(controller: string, read: ReadText): string[] {
  const has = (list: string): boolean => list.split(',').includes(controller);
  const memberships = [...read('/proc/self/cgroup').matchAll(MEMBERSHIP)];
  return [...read('/proc/self/mountinfo').matchAll(MOUNT)].flatMap(
    ([, root, point, v2, options]) => {
      const own = memberships.find(([, list]) => (v2 ? list === '' : has(list) && has(options)));
      if (!own) return [];
      // A container often has its own group mounted as the root, and then the path does not apply.
      const relative = posix.relative(root, own[2]);
      const steps = relative.startsWith('..') ? [] : relative.split('/').filter(Boolean);
      return [point, ...steps.map((_, index) => posix.join(point, ...steps.slice(0, index + 1)))];
    },
  );
}

/** No limit is written as "max", as -1 or not at all. */
function leastLimit(limits: readonly number[]): number {
  return Math.min(...limits.filter((limit) => limit > 0));
}

/** Each is Infinity where there is no limit. A CPU quota need not be a whole number. */
export function cgroupLimits(read: ReadText = readOrEmpty): Machine {
  const quotas = groupsOf('cpu', read).flatMap((group) => {
    const [quota, period] = read(`${group}/cpu.max`).split(' ');
    return [
      Number(quota) / Number(period),
      Number(read(`${group}/cpu.cfs_quota_us`)) / Number(read(`${group}/cpu.cfs_period_us`)),
    ];
  });
  const sizes = groupsOf('memory', read).flatMap((group) =>
    ['memory.max', 'memory.high', 'memory.limit_in_bytes'].map((name) =>
      Number(read(`${group}/${name}`)),
    ),
  );
  return { cpus: leastLimit(quotas), memoryBytes: leastLimit(sizes) };
}

let ownLimits: Machine | undefined;

export function thisMachine(limits = (ownLimits ??= cgroupLimits())): Machine {
  return {
    cpus: Math.min(availableParallelism(), Math.ceil(limits.cpus)),
    memoryBytes: leastLimit([totalmem(), process.constrainedMemory(), limits.memoryBytes]),
  };
}

export function cpuCount(): number {
  return thisMachine().cpus;
}
