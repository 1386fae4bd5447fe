import { createRequire } from 'node:module';

export const VERSION = (
  createRequire(import.meta.url)('internd/package.json') as { version: string }
).version;
