/* Puts a server together, for `internd serve`, for embedding, and for commands that open a store. */
import { Agent } from 'node:http';
import type { AddressInfo } from 'node:net';
import { duplexPair } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import type { Logger } from 'pino';
import type { Leak } from '../allocators/debug.js';
import { type Config, resolveConfig, type Settings } from '../config/config.js';
import { VERSION } from '../config/version.js';
import { drainConnections } from '../http/connections.js';
import { Engine, type Environment } from '../store/engine.js';
import { messageOf, systemCode } from '../wire/errors.js';
import { newLogger } from './logger.js';

const MAX_LEAKS_SHOWN = 20;

interface Started {
  readonly app: FastifyInstance;
  readonly engine: Engine;
  readonly close: () => Promise<void>;
}

function reportLeaks(leaks: readonly Leak[], logger: Logger): void {
  if (leaks.length === 0) return;
  for (const { sizeBytes, stack } of leaks.slice(0, MAX_LEAKS_SHOWN)) {
    logger.error({ sizeBytes, stack }, 'A block was never freed.');
  }
  const bytes = leaks.reduce((sum, leak) => sum + leak.sizeBytes, 0);
  throw new Error(`The debug allocator found ${leaks.length} leaked blocks, of ${bytes} bytes.`);
}

async function listen(app: FastifyInstance, { host, port }: Settings): Promise<void> {
  try {
    await app.listen({ host, port });
  } catch (error) {
    const message =
      systemCode(error) === 'EADDRINUSE'
        ? `Port ${port} on ${host} is in use; stop what uses it, or pick another with --port.`
        : `The server can't listen on ${host} port ${port} (${messageOf(error)}).`;
    throw new Error(message, { cause: error });
  }
}

/** The HTTP modules are loaded here, late, so that workers start and replay meanwhile. */
async function openApp(
  engine: Engine,
  settings: Settings,
  logger: Logger,
  listens: boolean,
): Promise<FastifyInstance> {
  const { buildApp } = await import('../http/app.js');
  const options = { ...settings, limits: settings, version: VERSION, hasDocs: listens };
  const app = await buildApp(engine, options, logger);
  try {
    if (listens) (await import('../console/routes.js')).consoleRoutes(app);
    await (listens ? listen(app, settings) : app.ready());
    return app;
  } catch (error) {
    await app.close();
    throw error;
  }
}

async function start(
  settings: Settings,
  logger: Logger,
  listens: boolean,
  overrides: Partial<Environment>,
): Promise<Started> {
  const { maxStringBytes, maxBatch, allowEmpty, maxAnswerBytes, maxInflightBytes } = settings;
  const engine = new Engine(
    settings,
    { maxStringBytes, maxBatch, allowEmpty, maxAnswerBytes, maxInflightBytes },
    {
      reporter: logger,
      workerEntry: new URL('../../workers/main.js', import.meta.url),
      onWorkerDeath(error) {
        logger.fatal(
          `A worker died (${messageOf(error)}), and may hold a lock. Restart the server.`,
        );
        process.exit(1);
      },
      ...overrides,
    },
  );

  const opening = openApp(engine, settings, logger, listens);
  const [loaded, opened] = await Promise.allSettled([engine.load(), opening]);
  const stop = async (): Promise<void> => {
    if (opened.status === 'fulfilled')
      await drainConnections(opened.value.server, opened.value.close());
    reportLeaks(await engine.close(), logger);
  };
  for (const step of [opened, loaded]) {
    if (step.status === 'fulfilled') continue;
    await stop();
    throw step.reason;
  }
  let stopping: Promise<void> | undefined;
  return { app: await opening, engine, close: () => (stopping ??= stop()) };
}

/** Resolves once the server is loaded and listening. Tests inject faults through `overrides`. */
export async function startServer(
  config: Config,
  overrides: Partial<Environment> = {},
): Promise<Started & { url: string }> {
  const settings = resolveConfig(config);
  const logger = newLogger(settings.logLevel, 1);
  const started = await start(settings, logger, true, overrides);
  started.engine.registry.considerCompactions();
  const { address, family, port } = started.app.server.address() as AddressInfo;
  const url = `http://${family === 'IPv6' ? `[${address}]` : address}:${port}`;
  const strings = started.engine.registry.all.reduce((sum, each) => sum + each.info.strings, 0);
  const { storage, workers, allocator } = settings;
  logger.info(
    { url, strings, storage: storage.kind, workers, allocator },
    `internd is ready at ${url}`,
  );
  return { ...started, url };
}

/** The same server with no port: its agent's connections are pipes within this process. */
export async function startPrivateServer(
  config: Config,
  overrides: Partial<Environment>,
): Promise<{ agent: Agent; close: () => Promise<void> }> {
  const { app, close } = await start(
    resolveConfig(config),
    newLogger('error', 2),
    false,
    overrides,
  );
  const createConnection = (): unknown => {
    const [ours, theirs] = duplexPair();
    ours.on('close', () => theirs.destroy());
    app.server.emit(
      'connection',
      theirs.on('close', () => ours.destroy()),
    );
    // There is no network to fall silent, and nothing to keep the process alive.
    const same = (): unknown => ours;
    return Object.assign(ours, { setTimeout: same, setKeepAlive: same, ref: same, unref: same });
  };
  return { agent: Object.assign(new Agent({ keepAlive: true }), { createConnection }), close };
}
