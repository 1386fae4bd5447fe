/* How a command reaches its strings: through a server, or in a data directory that it opens itself. */
import { type Command, Option } from 'commander';
import { AGENT, type TransportOptions } from '../client/transport.js';
import { DEFAULTS } from '../config/config.js';
import { DirectoryInUseError } from '../log/file/directory-lock.js';
import { namespacesOfStore } from '../log/file/scan.js';
import type { startPrivateServer } from '../server/server.js';
import { DEFAULT_NAMESPACE } from '../wire/wire.js';
import { namespaceName, serverUrl, setting, size, token } from './flags.js';
import { WARNINGS } from './terminal.js';

/** Fewer than a program's, since a person is waiting to hear that the server is down. */
const RETRIES = 4;

/** A command may wait on its own input for as long as a pipe takes. */
const PRIVATE_TIMEOUT_MS = 86_400_000;

/** The settings of `serve` that a command which opens a store itself may need. */
const STORE_FLAGS = ['memory', 'maxStringBytes', 'allowEmpty'] as const;

export interface ConnectionFlags {
  url: string;
  namespace?: string;
  token?: string;
  dataDir?: string;
  memory?: number;
  maxStringBytes?: number;
  allowEmpty?: boolean;
}

interface Needs {
  /** Whether the command makes a store where there is none. */
  readonly creates?: boolean;
  /** The namespaces to load. The default is that of --namespace. */
  readonly namespaces?: readonly string[];
}

/** --data-dir has no variable here: INTERND_DATA_DIR is set for `serve`, beside these commands. */
export function withServerFlags(command: Command): Command {
  return command
    .addOption(
      setting('--url <url>', 'the server', serverUrl).default(
        `http://${DEFAULTS.host}:${DEFAULTS.port}`,
      ),
    )
    .addOption(setting('--token <token>', 'the bearer token', token))
    .option('--data-dir <directory>', 'open this store, with no server')
    .addOption(new Option('--memory <size>', 'with --data-dir: as for serve').argParser(size))
    .addOption(
      new Option('--max-string-bytes <size>', 'with --data-dir: as for serve').argParser(size),
    )
    .option('--allow-empty', 'with --data-dir: as for serve');
}

export function withConnectionFlags(command: Command): Command {
  return withServerFlags(command).addOption(
    setting('-n, --namespace <name>', 'the namespace', namespaceName),
  );
}

async function openStore(
  directory: string,
  flags: ConnectionFlags,
  needs: Needs,
): ReturnType<typeof startPrivateServer> {
  if (!needs.creates) await namespacesOfStore(directory);
  const server = await import('../server/server.js');
  const config = {
    storage: { kind: 'file', directory },
    namespaces: needs.namespaces ?? [flags.namespace ?? DEFAULT_NAMESPACE],
    memoryBytes: flags.memory,
    maxStringBytes: flags.maxStringBytes,
    allowEmpty: flags.allowEmpty,
    workers: 1,
    clientTimeoutMs: PRIVATE_TIMEOUT_MS,
  } as const;

  return server.startPrivateServer(config, { reporter: WARNINGS }).catch((error: unknown) => {
    if (!(error instanceof DirectoryInUseError)) throw error;
    throw new Error(
      `Another internd is using ${directory}. If that is a server, reach it with --url.`,
    );
  });
}

/** Runs `work` with the options of a client that reaches what the command's flags name. */
export async function connected<T>(
  command: Command,
  needs: Needs,
  work: (options: TransportOptions) => Promise<T>,
): Promise<T> {
  const flags = command.optsWithGlobals<ConnectionFlags>();
  const { url, namespace, dataDir } = flags;
  if (dataDir === undefined) {
    if (STORE_FLAGS.some((name) => flags[name] !== undefined)) {
      throw new Error(
        '--memory, --max-string-bytes and --allow-empty need --data-dir; a server has its own.',
      );
    }
    return work({ url, namespace, token: flags.token, retries: RETRIES, cacheSize: 0 });
  }
  if (command.getOptionValueSourceWithGlobals('url') === 'cli')
    throw new Error('Give --url or --data-dir, not both.');
  const { agent, close } = await openStore(dataDir, flags, needs);
  try {
    return await work({
      url: 'http://localhost',
      namespace,
      retries: 0,
      cacheSize: 0,
      [AGENT]: agent,
    });
  } finally {
    agent.destroy();
    await close();
  }
}
