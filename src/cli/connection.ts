import type { Command } from 'commander';
import type { ClientOptions } from '../client/types.js';
import { DEFAULTS } from './config.js';
import { setting } from './flags.js';

/** Fewer than a program's, since a person is waiting to hear that the server is down. */
const RETRIES = 4;

export interface ConnectionFlags {
  url: string;
  namespace?: string;
  token?: string;
}

export function withServerFlags(command: Command): Command {
  return command
    .addOption(
      setting('--url <url>', 'the server').default(`http://${DEFAULTS.host}:${DEFAULTS.port}`),
    )
    .addOption(setting('--token <token>', 'the bearer token'));
}

export function withConnectionFlags(command: Command): Command {
  return withServerFlags(command).addOption(setting('-n, --namespace <name>', 'the namespace'));
}

export function clientOptions({ url, namespace, token }: ConnectionFlags): ClientOptions {
  return { url, namespace, token, retries: RETRIES, cacheSize: 0 };
}
