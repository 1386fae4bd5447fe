/* From what a user has named to an allocator that every thread can load. */
import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import type { AllocatorChoice } from '../../allocators/options.js';
import { ConfigError } from './config.js';

/** As a program in the working directory would import it. Node offers that only to such a program. */
async function packageUrl(name: string): Promise<string | undefined> {
  const script = 'console.log(import.meta.resolve(process.argv[1]))';
  const run = promisify(execFile)(process.execPath, [
    '--input-type=module',
    '--eval',
    script,
    '--',
    name,
  ]);
  return run.then(
    ({ stdout }) => stdout.trim(),
    () => undefined,
  );
}

export async function locateAllocator(
  flag: string,
  given: unknown,
  builtIns: readonly string[],
): Promise<AllocatorChoice> {
  const refusal = new ConfigError(
    `${flag} must be one of ${builtIns.join(', ')}, or the path or the package of a plug-in. There is no ${String(given)}.`,
  );
  if (typeof given !== 'string' || given === '') throw refusal;
  if (builtIns.includes(given) || given.startsWith('file:')) return given;
  if ((await stat(given).catch(() => undefined))?.isFile())
    return pathToFileURL(resolve(given)).href;
  const url = /^[./]/.test(given) ? undefined : await packageUrl(given);
  if (!url?.startsWith('file:')) throw refusal;
  return url;
}
