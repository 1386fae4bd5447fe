import type { AddressInfo } from 'node:net';
import type { FastifyInstance } from 'fastify';
import { type Logger, pino } from 'pino';
import type { Leak } from '../allocators/debug.js';
import { messageOf, systemCode } from '../codec/errors.js';
import { type Environment, Service } from '../service/service.js';
import { type Config, resolveConfig, type Settings } from './config.js';
import { VERSION } from './version.js';

const MAX_LEAKS_SHOWN = 20;

function listenError(error: unknown, { host, port }: Settings): Error {
  const message =
    systemCode(error) === 'EADDRINUSE'
      ? `Port ${port} on ${host} is in use; stop what uses it, or pick another with --port.`
      : `The server can't listen on ${host} port ${port} (${messageOf(error)}).`;
  return new Error(message, { cause: error });
}

function reportLeaks(leaks: readonly Leak[], logger: Logger): void {
  if (leaks.length === 0) return;
  for (const { sizeBytes, stack } of leaks.slice(0, MAX_LEAKS_SHOWN)) {
    logger.error({ sizeBytes, stack }, 'A block was never freed.');
  }
  const bytes = leaks.reduce((sum, leak) => sum + leak.sizeBytes, 0);
  throw new Error(`The debug allocator found ${leaks.length} leaked blocks, of ${bytes} bytes.`);
}

/** The HTTP modules are loaded here, late, so that workers start and replay meanwhile. */
async function listen(
  service: Service,
  settings: Settings,
  logger: Logger,
): Promise<FastifyInstance> {
  const { buildApp } = await import('../http/app.js');
  const { consoleRoutes } = await import('../console/routes.js');
  const app = await buildApp(service, { ...settings, limits: settings, version: VERSION }, logger);
  consoleRoutes(app);
  try {
    await app.listen({ host: settings.host, port: settings.port });
  } catch (error) {
    await app.close();
    throw listenError(error, settings);
  }
  return app;
}

/** Resolves once the server is loaded and listening. Tests inject faults through `overrides`. */
export async function startServer(
  config: Config,
  overrides: Partial<Environment> = {},
): Promise<{ url: string; service: Service; close: () => Promise<void> }> {
  const settings = resolveConfig(config);
  const logger = pino(
    { level: settings.logLevel },
    pino.destination({ sync: settings.logLevel !== 'debug' }),
  );
  const { maxStringBytes, maxBatch, allowEmpty, maxAnswerBytes } = settings;
  const service = new Service(
    settings,
    { maxStringBytes, maxBatch, allowEmpty, maxAnswerBytes },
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

  const listening = listen(service, settings, logger);
  const [loaded, listened] = await Promise.allSettled([service.load(), listening]);
  const stop = async (): Promise<void> => {
    const { closeApp } = await import('../http/app.js');
    if (listened.status === 'fulfilled') await closeApp(listened.value);
    reportLeaks(await service.close(), logger);
  };
  for (const step of [listened, loaded]) {
    if (step.status === 'fulfilled') continue;
    await stop();
    throw step.reason;
  }

  const { address, family, port } = (await listening).server.address() as AddressInfo;
  const url = `http://${family === 'IPv6' ? `[${address}]` : address}:${port}`;
  const strings = service.registry.all.reduce((sum, each) => sum + each.info.strings, 0);
  const { storage, workers, allocator } = settings;
  logger.info(
    { url, strings, storage: storage.kind, workers, allocator },
    `internd is ready at ${url}`,
  );
  let stopping: Promise<void> | undefined;
  return { url, service, close: () => (stopping ??= stop()) };
}
