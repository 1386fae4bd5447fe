import type {
  PluginSpecifier,
  PoolOptions,
  ScratchAllocatorName,
  TableAllocatorName,
} from '../../allocators/options.js';
import { LARGE_SHARE, REQUEST_OVERHEAD_BYTES } from '../../jobs/inflight.js';
import type { Storage } from '../../log/storage.js';
import { GIB, MIB } from '../../allocators/primitives/heap.js';
import { formatSize } from '../../wire/text/sizes.js';
import { isGlob } from '../../wire/namespace-filter.js';
import { type Access, isLoopback, isTokenText, type TlsFiles } from './access.js';
import { bodyBytesThatFit, memoryBytesThatFit, workersThatFit } from './footprint.js';
import { type Machine, thisMachine } from './machine.js';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;

/** How to keep the strings. Each setting has a default, and a flag of `internd serve`. */
export interface StoreConfig {
  readonly storage?: Storage;
  /** On PostgreSQL: a directory of this node's own for checkpoints, which make it start sooner. */
  readonly cacheDir?: string;
  /** Globs for the namespaces to load and serve. The default is all. */
  readonly namespaces?: readonly string[];
  readonly memoryBytes?: number;
  readonly workers?: number;
  /** Each of these two is a built-in allocator, or the path or the package of a plug-in. */
  readonly allocator?: TableAllocatorName | PluginSpecifier;
  readonly scratchAllocator?: ScratchAllocatorName | PluginSpecifier;
  /** For the `pool` allocator. */
  readonly pool?: PoolOptions;
  readonly maxStringBytes?: number;
  readonly maxBatch?: number;
  readonly maxBodyBytes?: number;
  readonly maxInflightBytes?: number;
  readonly maxNamespaces?: number;
  readonly allowEmpty?: boolean;
  /** Whether a namespace is compacted by itself once enough of it is deleted. The default is true. */
  readonly autoCompact?: boolean;
  /** How long a node that can't reach PostgreSQL goes on interning the strings that it knows. */
  readonly leaseMs?: number;
}

/** How to serve them over HTTP. */
export interface HttpConfig {
  readonly host?: string;
  /** 0 picks a free one. */
  readonly port?: number;
  /** The path of a Unix socket, to listen on in place of the host and the port. */
  readonly socket?: string;
  readonly tls?: TlsFiles;
  readonly access?: Access;
  readonly clientTimeoutMs?: number;
  /** A second port on the host, in plain HTTP, with only /healthz and /readyz. */
  readonly healthPort?: number;
  /** How long a server that is told to stop goes on serving, while /readyz fails. */
  readonly shutdownDelayMs?: number;
  readonly logLevel?: (typeof LOG_LEVELS)[number];
}

export interface Config extends StoreConfig, HttpConfig {}

export const HTTP_SETTINGS: readonly string[] = [
  'host',
  'port',
  'socket',
  'tls',
  'access',
  'clientTimeoutMs',
  'healthPort',
  'shutdownDelayMs',
  'logLevel',
] satisfies (keyof HttpConfig)[];

type Optional = 'pool' | 'cacheDir' | 'socket' | 'tls' | 'healthPort';

export type Settings = Required<Omit<Config, Optional>> &
  Pick<Config, Optional> & { readonly maxAnswerBytes: number };

export class ConfigError extends Error {
  override readonly name = 'ConfigError';
}

export const DEFAULTS = {
  host: '127.0.0.1',
  port: 7070,
  directory: './internd-data',
  allocator: 'smp',
  scratchAllocator: 'arena',
  maxStringBytes: 65_536,
  maxBatch: 5_000_000,
  maxBodyBytes: 64 * MIB,
  maxNamespaces: 1_000,
  clientTimeoutMs: 60_000,
  shutdownDelayMs: 0,
  leaseMs: 20_000,
  logLevel: 'info',
} as const;

const MIN_MEMORY_BYTES = 16 * MIB;
const MAX_MEMORY_BYTES = 4096 * GIB;
const MAX_WORKERS = 64;
const MAX_STRING_BYTES = 16 * MIB;
const MAX_BODY_BYTES = GIB / 2;
const MIN_ANSWER_BYTES = MIB;
const ANSWER_BYTES_PER_BODY_BYTE = 2;
const MIN_DEFAULT_INFLIGHT_BYTES = 64 * MIB;

function checkRange(
  flag: string,
  value: number,
  least: number,
  most: number,
  isSize = false,
): void {
  if (Number.isInteger(value) && value >= least && value <= most) return;
  const show = isSize ? formatSize : String;
  const kind = isSize ? 'a size' : 'a whole number';
  throw new ConfigError(`${flag} must be ${kind} from ${show(least)} to ${show(most)}.`);
}

function checkChoice(flag: string, value: string, choices: readonly string[]): void {
  if (!choices.includes(value))
    throw new ConfigError(`${flag} must be one of ${choices.join(', ')}.`);
}

/** No message repeats a token or a URL, which may hold a password. */
function checkAccessAndStorage({ access, host, socket, tls, storage }: Settings): void {
  checkChoice('access.kind', access.kind, ['token', 'tokens-file', 'local', 'open']);
  checkChoice('storage.kind', storage.kind, ['file', 'postgres', 'ephemeral']);
  if (access.kind === 'local' && socket === undefined && !isLoopback(host)) {
    throw new ConfigError(
      `--host ${host} can be reached from outside, so set --token, or --no-auth.`,
    );
  }
  if (access.kind === 'token' || access.kind === 'tokens-file') {
    const given = [access.token, access.readToken].filter((token) => token !== undefined);
    if (!given.every(isTokenText) || (access.kind === 'token' && !access.token)) {
      throw new ConfigError(
        '--token and --read-token must be printable ASCII, with no spaces, and not empty.',
      );
    }
    if (new Set(given).size < given.length)
      throw new ConfigError('--read-token must differ from --token.');
  }
  if (tls && !(tls.cert && tls.key && tls.clientCa !== ''))
    throw new ConfigError(
      '--tls-cert and --tls-key must both name files, also for --tls-client-ca.',
    );
  if (socket !== undefined && (!socket || tls))
    throw new ConfigError(
      '--socket must name a path, and takes no --tls-cert: only its user can open it.',
    );

  if (storage.kind === 'file' && !storage.directory) throw new ConfigError('--data-dir is empty.');
}

function check(settings: Settings): void {
  const { pool, maxAnswerBytes } = settings;
  checkRange('--port', settings.port, 0, 65_535);
  checkRange('--health-port', settings.healthPort ?? 0, 0, 65_535);
  checkRange('--shutdown-delay-ms', settings.shutdownDelayMs, 0, 3_600_000);
  checkRange('--memory', settings.memoryBytes, MIN_MEMORY_BYTES, MAX_MEMORY_BYTES, true);
  checkRange('--workers', settings.workers, 1, MAX_WORKERS);
  checkRange('--max-string-bytes', settings.maxStringBytes, 1, MAX_STRING_BYTES, true);
  checkRange('--max-batch', settings.maxBatch, 1, 100_000_000);
  checkRange('--max-body-bytes', settings.maxBodyBytes, 1, MAX_BODY_BYTES, true);
  checkRange('--max-namespaces', settings.maxNamespaces, 1, 100_000);
  checkRange('--client-timeout-ms', settings.clientTimeoutMs, 100, 86_400_000);
  checkRange('--lease-ms', settings.leaseMs, 500, 2 ** 31 - 1);
  if (typeof settings.autoCompact !== 'boolean')
    throw new ConfigError('autoCompact must be true or false.');
  // The largest answer must fit when it is alone, or it would be told to try again for ever.
  const leastInflight = Math.ceil((maxAnswerBytes + REQUEST_OVERHEAD_BYTES) / LARGE_SHARE);
  checkRange('--max-inflight-bytes', settings.maxInflightBytes, leastInflight, 64 * GIB, true);

  checkChoice('--log-level', settings.logLevel, LOG_LEVELS);
  if (typeof settings.host !== 'string')
    throw new ConfigError('--host must be a name or an address.');
  if (typeof settings.allowEmpty !== 'boolean')
    throw new ConfigError('--allow-empty must be true or false.');
  const { namespaces } = settings;
  if (!Array.isArray(namespaces) || namespaces.length === 0 || !namespaces.every(isGlob)) {
    throw new ConfigError(
      '--namespaces must list names, or patterns like tenant.a*, shard-? or [a-m]*.',
    );
  }
  if (
    settings.cacheDir !== undefined &&
    (settings.storage.kind !== 'postgres' || !settings.cacheDir)
  ) {
    throw new ConfigError(
      '--cache-dir must name a directory, and is for --postgres: a data directory holds its own checkpoints.',
    );
  }
  checkAccessAndStorage(settings);
  if (!pool) return;
  if (settings.allocator !== 'pool') {
    throw new ConfigError('--pool-blocks and --pool-keep need --allocator pool.');
  }
  checkRange('--pool-blocks', pool.preheatBlocks, 0, 1_000_000);
  if (!(Number.isFinite(pool.keepRatio) && pool.keepRatio >= 0))
    throw new ConfigError('--pool-keep must be a number, 0 or more.');
}

type SizeName =
  | 'maxStringBytes'
  | 'maxBodyBytes'
  | 'maxAnswerBytes'
  | 'maxInflightBytes'
  | 'workers'
  | 'memoryBytes';

/** Each default follows from the machine and the sizes before it, so that all of them fit together. */
function resolveSizes(config: Config, machine: Machine): Pick<Settings, SizeName> {
  const maxStringBytes = config.maxStringBytes ?? DEFAULTS.maxStringBytes;
  // There is room for the longest string, all in escapes.
  const escapedBytes = 8 * maxStringBytes;
  const usualBodyBytes = Math.min(bodyBytesThatFit(machine), DEFAULTS.maxBodyBytes);
  const maxBodyBytes =
    config.maxBodyBytes ?? Math.max(usualBodyBytes, Math.min(escapedBytes, DEFAULTS.maxBodyBytes));
  const maxAnswerBytes = Math.max(
    ANSWER_BYTES_PER_BODY_BYTE * maxBodyBytes,
    escapedBytes,
    MIN_ANSWER_BYTES,
  );
  // A low limit on bodies is not meant to limit how many requests run at once.
  const leastInflightBytes = Math.min(4 * usualBodyBytes, MIN_DEFAULT_INFLIGHT_BYTES);
  const maxInflightBytes =
    config.maxInflightBytes ?? Math.max(2 * maxAnswerBytes, leastInflightBytes);
  const workers = config.workers ?? Math.min(workersThatFit(machine), MAX_WORKERS);
  // Flags that leave the strings next to nothing get a warning, and the strings still get some.
  const leastBytes = Math.max(MIN_MEMORY_BYTES, Math.floor(machine.memoryBytes / 8));
  const fittingBytes = memoryBytesThatFit(machine, { workers, maxInflightBytes });
  const memoryBytes =
    config.memoryBytes ?? Math.min(Math.max(leastBytes, fittingBytes), MAX_MEMORY_BYTES);
  return { maxStringBytes, maxBodyBytes, maxAnswerBytes, maxInflightBytes, workers, memoryBytes };
}

/** Fills in the defaults, and throws ConfigError for the first setting that can't be right. */
export function resolveConfig(config: Config, machine = thisMachine()): Settings {
  const settings: Settings = {
    host: config.host ?? DEFAULTS.host,
    port: config.port ?? DEFAULTS.port,
    storage: config.storage ?? { kind: 'file', directory: DEFAULTS.directory },
    access: config.access ?? { kind: 'local' },
    namespaces: config.namespaces ?? ['*'],
    ...resolveSizes(config, machine),
    allocator: config.allocator ?? DEFAULTS.allocator,
    scratchAllocator: config.scratchAllocator ?? DEFAULTS.scratchAllocator,
    pool: config.pool,
    cacheDir: config.cacheDir,
    socket: config.socket,
    tls: config.tls,
    maxBatch: config.maxBatch ?? DEFAULTS.maxBatch,
    maxNamespaces: config.maxNamespaces ?? DEFAULTS.maxNamespaces,
    clientTimeoutMs: config.clientTimeoutMs ?? DEFAULTS.clientTimeoutMs,
    healthPort: config.healthPort,
    shutdownDelayMs: config.shutdownDelayMs ?? DEFAULTS.shutdownDelayMs,
    allowEmpty: config.allowEmpty ?? false,
    autoCompact: config.autoCompact ?? true,
    leaseMs: config.leaseMs ?? DEFAULTS.leaseMs,
    logLevel: config.logLevel ?? DEFAULTS.logLevel,
  };
  const unknown = Object.keys(config).find((name) => !(name in settings));
  if (unknown !== undefined)
    throw new ConfigError(
      `There is no setting "${unknown}". There are: ${Object.keys(settings)
        .filter((name) => name !== 'maxAnswerBytes')
        .join(', ')}.`,
    );
  check(settings);
  return settings;
}

const SETTINGS_OF_FLAGS: Partial<Record<string, string>> = {
  '--memory': 'memoryBytes',
  '--data-dir': 'storage.directory',
  '--postgres': 'storage.url',
  '--token': 'access.token',
  '--read-token': 'access.readToken',
  '--tokens-file': 'access.path',
  '--tls-cert': 'tls.cert',
  '--tls-key': 'tls.key',
  '--tls-client-ca': 'tls.clientCa',
  '--no-auth': "access.kind 'open'",
  '--pool-blocks': 'pool.preheatBlocks',
  '--pool-keep': 'pool.keepRatio',
};

/** A refusal names flags. For a program, it adds what they are called in a `Config`. */
export function withSettingNames(error: unknown): unknown {
  const flags = error instanceof ConfigError ? error.message.match(/--[a-z-]+/g) : null;
  if (!flags) return error;
  const camelCase = (flag: string): string =>
    flag.slice(2).replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
  const names = flags.map((flag) => `${flag} is ${SETTINGS_OF_FLAGS[flag] ?? camelCase(flag)}`);
  return new ConfigError(`${(error as Error).message} In a config, ${names.join(', and ')}.`);
}
