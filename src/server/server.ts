/* Puts a server together, around a store of its own or one that a program has open. */
import { Server as TlsServer } from 'node:tls';
import type { Logger } from 'pino';
import { allocatorName } from '../allocators/plugin.js';
import {
  type Config,
  ConfigError,
  HTTP_SETTINGS,
  type HttpConfig,
  resolveConfig,
  type Settings,
} from '../store/config/config.js';
import { VERSION } from '../store/config/version.js';
import { admitPlugins } from '../store/config/admit-plugins.js';
import { drainConnections } from './http/connections.js';
import { Engine } from '../store/engine.js';
import type { Environment } from '../store/environment.js';
import { reportLeaks } from '../store/leaks.js';
import { messageOf } from '../wire/errors.js';
import { Credentials } from './credentials.js';
import { listen } from './listen.js';
import { newLogger } from './logger.js';

const HEAD_START_MS = 500;

export interface Started {
  readonly url: string;
  readonly engine: Engine;
  /** Reads the tokens and the certificate again. */
  readonly reload: () => Promise<void>;
  readonly close: () => Promise<void>;
}

/** The HTTP modules are loaded here, late, so that workers start and load the tables meanwhile. */
async function openApp(
  engine: Engine,
  settings: Settings,
  logger: Logger,
): Promise<Omit<Started, 'engine'>> {
  const { buildApp } = await import('./http/app.js');
  const credentials = await Credentials.open(settings, logger);
  const { guard, tls } = credentials;
  const options = {
    ...settings,
    guard,
    tls: tls?.value,
    limits: engine.settings,
    version: VERSION,
  };
  const app = buildApp(engine, options, logger);
  const { server } = app;
  app.addHook('onClose', () => credentials.close());
  if (tls && server instanceof TlsServer)
    tls.onChange = (renewed) => server.setSecureContext(renewed);
  try {
    (await import('./console/routes.js')).consoleRoutes(app);
    return {
      url: await listen(app, settings),
      reload: () => credentials.reload(),
      close: () => drainConnections(server, app.close()),
    };
  } catch (error) {
    await app.close();
    throw error;
  }
}

async function start(
  engine: Engine,
  settings: Settings,
  logger: Logger,
  loading: Promise<void>,
  closeStore: () => Promise<void>,
  turn = Promise.resolve(),
): Promise<Started> {
  const opening = turn.then(() => openApp(engine, settings, logger));
  const [loaded, opened] = await Promise.allSettled([loading, opening]);
  const stop = async (): Promise<void> => {
    if (opened.status === 'fulfilled') await opened.value.close();
    await closeStore();
  };
  for (const step of [opened, loaded]) {
    if (step.status === 'fulfilled') continue;
    await stop();
    throw step.reason;
  }
  const { url, reload } = await opening;
  const strings = engine.loaded.reduce((sum, each) => sum + each.info.strings, 0);
  const { storage, workers, allocator } = engine.settings;
  logger.info(
    { url, strings, storage: storage.kind, workers, allocator: allocatorName(allocator) },
    `internd is ready at ${url}`,
  );
  let stopping: Promise<void> | undefined;
  return { url, engine, reload, close: () => (stopping ??= stop()) };
}

/** Resolves once the server is loaded and listening. Tests inject faults through `overrides`. */
export async function startServer(
  config: Config,
  overrides: Partial<Environment> = {},
): Promise<Started> {
  const settings = await admitPlugins(resolveConfig(config));
  const logger = newLogger(settings.logLevel);
  const engine = new Engine(settings, {
    reporter: logger,
    onWorkerDeath(error) {
      logger.fatal(`A worker died (${messageOf(error)}), and may hold a lock. Restart the server.`);
      process.exit(1);
    },
    ...overrides,
  });
  // Loading the HTTP modules blocks this thread, so first it gives the workers a checkpoint to read.
  let loading!: Promise<void>;
  const turn = new Promise<void>((resolve) => {
    loading = engine.load(resolve);
    loading.then(resolve, () => resolve());
    const hasCheckpoints = settings.storage.kind === 'file' || settings.cacheDir !== undefined;
    setTimeout(resolve, hasCheckpoints ? HEAD_START_MS : 0).unref();
  });
  return start(
    engine,
    settings,
    logger,
    loading,
    async () => reportLeaks(await engine.close(), logger),
    turn,
  );
}

/** The store stays its owner's: the server neither closes it nor ends the process for it. */
export async function serveEngine(engine: Engine, config: HttpConfig): Promise<Started> {
  const foreign = Object.keys(config).find((name) => !HTTP_SETTINGS.includes(name));
  if (foreign !== undefined)
    throw new ConfigError(
      `With a store, a server takes only ${HTTP_SETTINGS.join(', ')}. Give "${foreign}" to open().`,
    );
  const settings = resolveConfig(config);
  return start(engine, settings, newLogger(settings.logLevel), engine.openAll(), () =>
    Promise.resolve(),
  );
}
