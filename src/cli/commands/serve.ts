import { type Command, Option } from 'commander';
import { DEFAULT_POOL, SCRATCH_ALLOCATORS, TABLE_ALLOCATORS } from '../../allocators/options.js';
import type { Access } from '../../store/config/access.js';
import { type Config, ConfigError, DEFAULTS, LOG_LEVELS } from '../../store/config/config.js';
import type { Storage } from '../../log/storage.js';
import type { Started } from '../../server/server.js';
import { InterndError } from '../../wire/errors.js';
import { formatSize } from '../../wire/text/sizes.js';
import { leaveRemovedDirectory } from '../environment.js';
import { decimal, listOf, setting, size, variableOf, wholeNumber } from '../flags.js';
import { removeOnExit, stopSignal } from '../signals.js';
import { keepNextTickFast, stopNurseryGrowing } from '../v8-tuning.js';

interface Flags extends Omit<Config, 'storage' | 'access' | 'memoryBytes' | 'pool' | 'tls'> {
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
  tokensFile?: string;
  exitWithStdin?: boolean;
  dataDir?: string;
  postgres?: string;
  ephemeral?: boolean;
  memory?: number;
  poolBlocks?: number;
  poolKeep?: number;
  token?: string;
  readToken?: string;
  auth: boolean;
}

/** Commander takes a switch's variable as on whatever its value, so these are read here. */
function toggle(flag: string, description: string): Option {
  return new Option(flag, `${description} (env: ${variableOf(flag)})`);
}

function isOnInEnvironment(flag: string): boolean {
  const value = process.env[variableOf(flag)]?.trim().toLowerCase() ?? '';
  if (['1', 'true', 'yes', 'on'].includes(value)) return true;
  if (['', '0', 'false', 'no', 'off'].includes(value)) return false;
  throw new ConfigError(`${variableOf(flag)} must be true or false.`);
}

// prettier-ignore
const OPTIONS = [
  setting('--host <address>', 'where to listen').default(DEFAULTS.host),
  setting('--port <number>', 'the port; 0 picks a free one', wholeNumber).default(DEFAULTS.port),
  setting('--socket <path>', 'listen on this Unix socket instead, which only this user can open'),
  setting('--tls-cert <file>', 'serve HTTPS with this certificate, and its chain'),
  setting('--tls-key <file>', "the certificate's key"),
  setting('--tls-client-ca <file>', 'take only clients with a certificate from this authority'),
  setting('--health-port <number>', 'also answer /healthz and /readyz on this port, with no TLS', wholeNumber),
  setting('--shutdown-delay-ms <number>', 'after a signal to stop, go on serving this long while /readyz fails', wholeNumber).default(DEFAULTS.shutdownDelayMs),
  setting('--data-dir <directory>', `keep the strings in files (the default, in ${DEFAULTS.directory})`),
  setting('--postgres <url>', 'keep the strings in PostgreSQL, shared with other nodes'),
  setting('--cache-dir <directory>', 'with --postgres: keep checkpoints here, to start sooner'),
  toggle('--ephemeral', 'keep nothing'),
  setting('--namespaces <patterns>', 'load and serve only these, such as tenant.a*,default (default: all)', listOf(String)),
  setting('--memory <size>', "for the strings, such as 512MiB; resident only as it is used (default: half the machine's, or what fits a small one)", size),
  setting('--workers <number>', 'worker threads (default: one for each core that it may use)', wholeNumber),
  setting('--allocator <name>', `the tables' allocator: ${TABLE_ALLOCATORS.join(', ')}, or a plug-in's path or package`).default(DEFAULTS.allocator),
  setting('--scratch-allocator <name>', `each request's allocator: ${SCRATCH_ALLOCATORS.join(', ')}, or a plug-in's`).default(DEFAULTS.scratchAllocator),
  setting('--pool-blocks <number>', `for pool: blocks of each size made up front (default: ${DEFAULT_POOL.preheatBlocks})`, wholeNumber),
  setting('--pool-keep <ratio>', `for pool: free blocks kept, as a share of those in use (default: ${DEFAULT_POOL.keepRatio})`, decimal),
  setting('--max-string-bytes <size>', 'the longest string', size).default(DEFAULTS.maxStringBytes),
  setting('--max-batch <number>', 'the most elements in a request', wholeNumber).default(DEFAULTS.maxBatch),
  setting('--max-body-bytes <size>', `the largest body, once inflated (default: ${formatSize(DEFAULTS.maxBodyBytes)}, or less on a small machine)`, size),
  setting('--max-inflight-bytes <size>', 'requests and answers held at once; more get 503 (default: four of the largest body)', size),
  setting('--max-namespaces <number>', 'the most namespaces', wholeNumber).default(DEFAULTS.maxNamespaces),
  setting('--client-timeout-ms <number>', 'time for a client to send a body or read an answer', wholeNumber).default(DEFAULTS.clientTimeoutMs),
  toggle('--allow-empty', 'accept the empty string'),
  toggle('--no-auto-compact', 'compact a namespace only when asked to'),
  setting('--lease-ms <number>', "with --postgres: how long known strings are interned while it can't be reached", wholeNumber).default(DEFAULTS.leaseMs),
  setting('--token <token>', 'the bearer token for everything'),
  setting('--read-token <token>', 'a bearer token for reading, metrics included'),
  setting('--tokens-file <file>', 'named tokens, each with its own access and namespaces'),
  new Option('--exit-with-stdin', 'stop when standard input ends, as it does when a parent process dies'),
  toggle('--no-auth', 'serve a host other than loopback with no token'),
  setting('--log-level <level>', 'debug logs each request').choices(LOG_LEVELS).default(DEFAULTS.logLevel),
];

/** One of several alternatives. Any given as a flag beats all those in the environment. */
function pickOne<T>(
  command: Command,
  given: Record<string, T | undefined>,
  conflict: string,
): T | undefined {
  const all = Object.entries(given).filter(([, value]) => value !== undefined);
  const asFlags = all.filter(([name]) => command.getOptionValueSource(name) === 'cli');
  const chosen = asFlags.length > 0 ? asFlags : all;
  if (chosen.length > 1) throw new ConfigError(conflict);
  return chosen.at(0)?.[1];
}

function toConfig(flags: Flags, command: Command): Config {
  const {
    dataDir,
    postgres,
    ephemeral,
    memory,
    poolBlocks,
    poolKeep,
    token,
    readToken,
    auth,
    tlsCert,
    tlsKey,
    tlsClientCa,
    tokensFile,
    ...same
  } = flags;
  delete same.exitWithStdin;
  const storage = pickOne<Storage>(
    command,
    {
      dataDir: dataDir === undefined ? undefined : { kind: 'file', directory: dataDir },
      postgres: postgres === undefined ? undefined : { kind: 'postgres', url: postgres },
      ephemeral: ephemeral || isOnInEnvironment('--ephemeral') ? { kind: 'ephemeral' } : undefined,
    },
    'Give only one of --data-dir, --postgres and --ephemeral.',
  );
  // The file and --token work side by side, so they count as a flag if either is one.
  const isFileFirst = tokensFile !== undefined && command.getOptionValueSource('token') !== 'cli';
  const tokens: Access | undefined =
    tokensFile === undefined
      ? token === undefined
        ? undefined
        : { kind: 'token', token, readToken }
      : { kind: 'tokens-file', path: tokensFile, token, readToken };
  const access = pickOne<Access>(
    command,
    {
      [isFileFirst ? 'tokensFile' : 'token']: tokens,
      auth: !auth || isOnInEnvironment('--no-auth') ? { kind: 'open' } : undefined,
    },
    `Give ${isFileFirst ? '--tokens-file' : '--token'} or --no-auth, not both.`,
  );
  if (readToken !== undefined && token === undefined && tokensFile === undefined) {
    throw new ConfigError('--read-token needs --token too, or anyone could write.');
  }
  const pool = {
    preheatBlocks: poolBlocks ?? DEFAULT_POOL.preheatBlocks,
    keepRatio: poolKeep ?? DEFAULT_POOL.keepRatio,
  };
  return {
    ...same,
    storage,
    access,
    tls:
      (tlsCert ?? tlsKey ?? tlsClientCa) === undefined
        ? undefined
        : { cert: tlsCert ?? '', key: tlsKey ?? '', clientCa: tlsClientCa },
    memoryBytes: memory,
    pool: poolBlocks === undefined && poolKeep === undefined ? undefined : pool,
    autoCompact: same.autoCompact !== false && !isOnInEnvironment('--no-auto-compact'),
    allowEmpty: same.allowEmpty ?? isOnInEnvironment('--allow-empty'),
  };
}

/** Says where a flag that a refusal names got its value, if that was the environment. */
function withVariables(error: unknown, command: Command): unknown {
  if (!(error instanceof ConfigError)) return error;
  const named: string[] = error.message.match(/--[a-z-]+/g) ?? [];
  const variables = command.options
    .filter(
      (option) =>
        named.includes(option.long ?? '') &&
        command.getOptionValueSource(option.attributeName()) !== 'cli',
    )
    .map((option) => variableOf(option.flags))
    .filter((variable) => variable in process.env);
  return variables.length === 0
    ? error
    : new ConfigError(`${error.message} The environment has ${variables.join(' and ')}.`);
}

async function start(flags: Flags, command: Command): Promise<Started> {
  const config = toConfig(flags, command);
  leaveRemovedDirectory(config);
  keepNextTickFast();
  const starting = import('../../server/server.js').then(({ startServer }) =>
    startServer(config, { removeOnExit }),
  );
  const reload = (): void =>
    void starting.then(
      (server) => server.reload(),
      () => undefined,
    );
  // On Windows, SIGHUP means that the console is closing, and the process is ended whatever it does.
  if (process.platform !== 'win32') process.on('SIGHUP', reload);
  const server = await starting;
  // This comes last because, on Node 20, starting a worker undoes it.
  stopNurseryGrowing();
  return server;
}

function endOfInput(): Promise<string> {
  return new Promise((resolve) => {
    const end = (): void => resolve('the end of standard input');
    process.stdin.on('end', end).on('error', end).resume();
  });
}

export function addServe(program: Command): void {
  const command = program.command('serve').description('run the server');
  for (const option of OPTIONS) command.addOption(option);
  command.action(async (flags: Flags) => {
    const stopped = Promise.race([stopSignal(), ...(flags.exitWithStdin ? [endOfInput()] : [])]);
    const server = await start(flags, command).catch((error: unknown) => {
      if (flags.exitWithStdin) process.stdin.destroy();
      // The parent is a program, and should not have to match the words of the message.
      if (flags.exitWithStdin && error instanceof InterndError)
        process.stderr.write(`${JSON.stringify({ code: error.code })}\n`);
      throw withVariables(error, command);
    });
    await server.close(await stopped);
    if (flags.exitWithStdin) process.stdin.destroy();
  });
}
