import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { GIB } from '../../src/allocators/primitives/heap.js';
import { indexes } from '../lists.js';
import { Random } from '../random.js';

const POLISH = '/usr/share/dict/polish';

const JOBS = ['api', 'billing', 'checkout', 'frontend', 'gateway', 'ingest', 'search', 'worker'];
const CLUSTERS = ['eu-west-1', 'us-east-1', 'us-west-2'];
const METRICS = [
  ['http_requests_total', 'status', ['200', '201', '204', '301', '400', '404', '500', '503']],
  [
    'http_request_duration_seconds_bucket',
    'le',
    ['0.005', '0.01', '0.05', '0.1', '0.5', '1', '5', '+Inf'],
  ],
  ['container_cpu_usage_seconds_total', 'mode', ['idle', 'iowait', 'system', 'user']],
  ['container_memory_working_set_bytes', 'container', ['app', 'sidecar']],
  ['grpc_server_handled_total', 'method', ['Create', 'Delete', 'Get', 'List', 'Update', 'Watch']],
] as const;

/** Something that the benchmark needs and does not have. The message says how to get it. */
export class MissingError extends Error {}

/** Strings of their own: slices of one file would make a Map's peer look slower than it is. */
function distinct(text: string, separator: string, most: number): string[] {
  const keys = new Set<string>();
  for (const key of new Random(1).shuffle(text.split(separator))) {
    if (keys.size === most) break;
    if (key !== '') keys.add(key);
  }
  return JSON.parse(JSON.stringify([...keys])) as string[];
}

/** Shuffling all the words takes seconds, so it is done once. As bytes they cost the collector nothing. */
let shuffledWords: Buffer | undefined;
const MAX_WORD_BYTES = 64;

/** Each gives at most `most` distinct keys, shuffled. */
export const DATASETS = {
  words(most: number): string[] {
    if (!existsSync(POLISH)) {
      throw new MissingError('The Polish word list is not installed: apt-get install wpolish');
    }
    shuffledWords ??= Buffer.from(
      distinct(readFileSync(POLISH, 'utf8'), '\n', Infinity).join('\n'),
    );
    const text = shuffledWords.toString(
      'utf8',
      0,
      Math.min(shuffledWords.length, most * MAX_WORD_BYTES),
    );
    return JSON.parse(JSON.stringify(text.split('\n', Math.min(most, text.length)))) as string[];
  },

  UUIDs(most: number): string[] {
    const random = new Random(1);
    const hex = (): string =>
      random
        .below(2 ** 32)
        .toString(16)
        .padStart(8, '0');
    const uuid = (): string =>
      [hex(), hex(), hex(), hex()]
        .join('')
        .replace(/(.{8})(.{4}).(.{3}).(.{3})(.{12})/, '$1-$2-4$3-a$4-$5');
    return distinct(indexes(most).map(uuid).join('\n'), '\n', most);
  },

  /** As a cluster's exporters would name them: each pod has a series for each value of a few labels. */
  series(most: number): string[] {
    const random = new Random(1);
    const series: string[] = [];
    while (series.length < most) {
      const job = random.pick(JOBS);
      const pod = `${job}-${random.below(36 ** 5).toString(36)}`;
      const instance = `10.${random.below(4)}.${random.below(256)}.${random.below(256)}:9090`;
      const target = `cluster="${random.pick(CLUSTERS)}",instance="${instance}",job="${job}"`;
      for (const [name, label, values] of METRICS) {
        for (const value of values)
          series.push(`${name}{${target},${label}="${value}",pod="${pod}"}`);
      }
    }
    return distinct(series.join('\n'), '\n', most);
  },

  paths(most: number): string[] {
    const listing = `find / -xdev -type f -print0 | head -z -n ${most}`;
    const { stdout } = spawnSync('sh', ['-c', listing], { maxBuffer: GIB });
    return distinct(stdout.toString(), '\0', most);
  },
};
