/* Puts a server together, around a store of its own or one that a program has open. */
import { setTimeout as sleep } from 'node:timers/promises';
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
import { sizeWarning } from '../store/config/footprint.js';
import { thisMachine } from '../store/config/machine.js';
import { VERSION } from '../store/config/version.js';
import { admitPlugins } from '../store/config/admit-plugins.js';
import { drainConnections } from './http/connections.js';
import { Engine } from '../store/engine.js';
import type { Environment } from '../store/environment.js';
import { reportLeaks } from '../store/leaks.js';
import { InterndError, messageOf } from '../wire/errors.js';
import { Credentials } from './credentials.js';
import { listen } from './listen.js';
import { newLogger, reporterTo } from './logger.js';
import type { Probes } from './probes.js';

const HEAD_START_MS = 500;

export interface Started {
  readonly url: string;
  readonly engine: Engine;
  /** Reads the tokens and the certificate again. */
  readonly reload: () => Promise<void>;
  /** The cause, such as a signal's name, is for the log. */
  readonly close: (cause?: string) => Promise<void>;
}

interface OpenApp extends Pick<Started, 'url' | 'reload'> {
  readonly healthUrl: string | undefined;
  /** For `delayMs` it goes on serving, while /readyz fails. */
  readonly close: (delayMs: number) => Promise<void>;
}

/** The HTTP modules are loaded here, late, so that workers start and load the tables meanwhile. */
async function openApp(engine: Engine, settings: Settings, logger: Logger): Promise<OpenApp> {
  const { buildApp } = await import('./http/app.js');
  const { listenForProbes } = await import('./probes.js');
  const credentials = await Credentials.open(settings, logger);
  const { guard, tls } = credentials;
  let isStopping = false;
  const checkReady = (): void => {
    if (isStopping) throw new InterndError('OVERLOADED', 'The server is stopping.');
    void engine.serving;
  };
  const options = {
    ...settings,
    guard,
    tls: tls?.value,
    limits: engine.settings,
    version: VERSION,
    isStopping: () => isStopping,
    checkReady,
  };
  const app = buildApp(engine, options, logger);
  const { server } = app;
  app.addHook('onClose', () => credentials.close());
  if (tls && server instanceof TlsServer)
    tls.onChange = (renewed) => server.setSecureContext(renewed);
  let probes: Probes | undefined;
  try {
    probes = await listenForProbes(settings, checkReady, logger);
    (await import('./console/routes.js')).consoleRoutes(app);
    return {
      url: await listen(app, settings),
      reload: () => credentials.reload(),
      healthUrl: probes?.url,
      async close(delayMs) {
        isStopping = true;
        if (delayMs > 0) await sleep(delayMs);
        await drainConnections(server, () => app.close()).finally(() => probes?.close());
      },
    };
  } catch (error) {
    probes?.close();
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
  const stop = async (delayMs = 0): Promise<void> => {
    if (opened.status === 'fulfilled') await opened.value.close(delayMs);
    await closeStore();
  };
  for (const step of [opened, loaded]) {
    if (step.status === 'fulfilled') continue;
    await stop();
    throw step.reason;
  }
  const { url, healthUrl, reload } = await opening;
  const { storage, workers, allocator, memoryBytes, maxBodyBytes } = engine.settings;
  const setUp = {
    storage: storage.kind,
    workers,
    allocator: allocatorName(allocator),
    memoryBytes,
    maxBodyBytes,
  };
  logger.info(
    { event: 'ready', url, healthUrl, ...totalsOf(engine), ...setUp, version: VERSION },
    `internd is ready at ${url}`,
  );
  const close = async (cause = 'close()'): Promise<void> => {
    const startMs = performance.now();
    const delayMs = settings.shutdownDelayMs;
    logger.info({ event: 'stopping', cause, delayMs, ...totalsOf(engine) }, 'internd is stopping.');
    await stop(delayMs);
    const ms = Math.round(performance.now() - startMs);
    logger.info({ event: 'stop', created: engine.created, ms }, 'internd has stopped.');
  };
  let closing: Promise<void> | undefined;
  return { url, engine, reload, close: (cause) => (closing ??= close(cause)) };
}

function totalsOf({ loaded }: Engine): { namespaces: number; strings: number } {
  const strings = loaded.reduce((sum, each) => sum + each.info.strings, 0);
  return { namespaces: loaded.length, strings };
}

/** Resolves once the server is loaded and listening. Tests inject faults through `overrides`. */
export async function startServer(
  config: Config,
  overrides: Partial<Environment> = {},
): Promise<Started> {
  const settings = await admitPlugins(resolveConfig(config));
  const logger = newLogger(settings.logLevel);
  const warning = sizeWarning(settings, thisMachine());
  if (warning) logger.warn(warning);
  const engine = new Engine(settings, {
    reporter: reporterTo(logger),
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
