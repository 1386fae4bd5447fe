/* How a command reaches its strings: through a server, or in a data directory that it opens itself. */
import { type Command, Option } from 'commander';
import type { TlsOptions } from '../client/options.js';
import { DEFAULTS } from '../store/config/config.js';
import { BatchingInterner } from '../client/interner/interner.js';
import type { Connection, Session } from '../client/interner/session.js';
import { Directory } from '../log/file/directory.js';
import { logsOfStore } from '../log/file/scan.js';
import { isCode } from '../wire/errors.js';
import { DEFAULT_NAMESPACE } from '../wire/wire.js';
import { ENVIRONMENT } from './environment.js';
import { namespaceName, serverUrl, setting, size, token, withTlsFlags } from './flags.js';

/** Fewer than a program's, since a person is waiting to hear that the server is down. */
const RETRIES = 4;

/** The settings of `serve` that a command which opens a store itself may need. */
const STORE_FLAGS = ['memory', 'maxStringBytes', 'allowEmpty'] as const;

export interface ConnectionFlags extends TlsOptions {
  url: string;
  namespace?: string;
  token?: string;
  dataDir?: string;
  memory?: number;
  maxStringBytes?: number;
  allowEmpty?: boolean;
}

/** A command that needs neither of these opens a data directory only to read it. */
interface Needs {
  /** Whether the command makes a store where there is none. */
  readonly creates?: boolean;
  /** Whether it changes a store that is there. */
  readonly writes?: boolean;
}

/** --data-dir has no variable here: INTERND_DATA_DIR is set for `serve`, beside these commands. */
export function withServerFlags(command: Command): Command {
  return withTlsFlags(command)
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
): Promise<Connection> {
  if (!needs.creates) await logsOfStore(await Directory.open(directory, 'read', ENVIRONMENT));
  const { LocalConnection } = await import('../library/local-connection.js');
  const { memory: memoryBytes, maxStringBytes, allowEmpty } = flags;
  const config = {
    storage: { kind: 'file', directory },
    memoryBytes,
    maxStringBytes,
    allowEmpty,
    workers: 1,
  } as const;
  const isReadOnly = !needs.creates && !needs.writes;
  return LocalConnection.open(config, { ...ENVIRONMENT, isReadOnly }).catch((error: unknown) => {
    if (!isCode(error, 'STORE_IN_USE')) throw error;
    throw new Error(
      `Another internd is using ${directory}. If that is a server, reach it with --url.`,
    );
  });
}

async function connect(
  command: Command,
  flags: ConnectionFlags,
  needs: Needs,
): Promise<Connection> {
  const { url, token, ca, cert, key, dataDir } = flags;
  if (dataDir !== undefined) {
    if (command.getOptionValueSourceWithGlobals('url') === 'cli')
      throw new Error('Give --url or --data-dir, not both.');
    return openStore(dataDir, flags, needs);
  }
  if (STORE_FLAGS.some((name) => flags[name] !== undefined)) {
    throw new Error(
      '--memory, --max-string-bytes and --allow-empty need --data-dir; a server has its own.',
    );
  }
  const { HttpConnection } = await import('../client/http-connection.js');
  return new HttpConnection({ url, token, ca, cert, key, retries: RETRIES });
}

/** Runs `work` on the store, and the namespace, that the command's flags name. */
export async function connected<T>(
  command: Command,
  needs: Needs,
  work: (connection: Connection, namespace: string) => Promise<T>,
): Promise<T> {
  const flags = command.optsWithGlobals<ConnectionFlags>();
  const connection = await connect(command, flags, needs);
  try {
    return await work(connection, flags.namespace ?? DEFAULT_NAMESPACE);
  } finally {
    await connection.close();
  }
}

/** One namespace, with the client's methods. */
export class SessionInterner extends BatchingInterner {
  constructor(session: Session, maxBatch?: number) {
    super(() => session, maxBatch);
  }

  close(): void {
    // The connection is closed by whoever made it.
  }
}
