/*
 * What is loaded from the installed package after the start: its own files, and its dependencies.
 *
 * Node remembers for good that an import failed, or that a package.json could not be read. So no
 * load is begun while file descriptors are short. The call is refused, and a later one tries again.
 */
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { devNull } from 'node:os';
import { pathToFileURL } from 'node:url';
import { InterndError, systemCode } from './errors.js';

/** A digest of the compiled code. scripts/bundle.js writes it here, and into `BUILD_ID_FILE`. */
export const BUILD_ID: string = 'BUILD_ID_PLACEHOLDER';
const BUILD_ID_FILE = 'dist/build-id';

/** A load holds only a few at a time. The rest are for what other threads open meanwhile. */
const SPARE_DESCRIPTORS = 8;

let root: URL | undefined;
const dependencies = new Map<string, unknown>();

/** Throws OVERLOADED unless `count` more files can be opened now. */
export function checkDescriptors(count = SPARE_DESCRIPTORS): void {
  const opened: number[] = [];
  try {
    while (opened.length < count) opened.push(openSync(devNull, 'r'));
  } catch (error) {
    if (isShortOfDescriptors(error)) throw shortOfDescriptors();
  } finally {
    for (const descriptor of opened) closeSync(descriptor);
  }
}

export function isShortOfDescriptors(error: unknown): boolean {
  return ['EMFILE', 'ENFILE'].includes(systemCode(error) ?? '');
}

export function shortOfDescriptors(): InterndError {
  const message = 'The process is short of file descriptors. Try again soon, or raise ulimit -n.';
  return new InterndError('OVERLOADED', message);
}

function notInstalled(problem: string): Error {
  return new Error(
    `internd has been bundled into this program, and ${problem}. It needs its own files, for its kernel and its threads. Keep it out of the bundle (for esbuild, --external:internd), and install it where the program runs.`,
  );
}

/** In a bundle, this code has left its package, and finds it as any other code would. */
function findRoot(): URL {
  // A bundle in CommonJS has no `import.meta.url`.
  const here = (import.meta.url as string | undefined) ?? pathToFileURL(__filename).href;
  if (here.endsWith('/dist/src/wire/installed.js')) return new URL('../../../', here);
  checkDescriptors();
  let found: URL;
  try {
    found = new URL('.', pathToFileURL(createRequire(here).resolve('internd/package.json')));
  } catch {
    throw notInstalled('is not installed beside it');
  }
  // The kernel and the threads of another build may lay the tables out differently.
  const idFile = new URL(BUILD_ID_FILE, found);
  if (!existsSync(idFile) || readFileSync(idFile, 'utf8') !== BUILD_ID)
    throw notInstalled('another build of it is installed');
  return found;
}

/** A file of this package, by its path from the package's root. */
export function packageFile(path: string): URL {
  return new URL(path, (root ??= findRoot()));
}

/** Loads a CommonJS dependency on its first use. */
export function requireDependency<T>(name: string): T {
  if (!dependencies.has(name)) {
    checkDescriptors();
    dependencies.set(name, createRequire(packageFile('package.json'))(name));
  }
  return dependencies.get(name) as T;
}

/** Makes a function that runs `load`, such as an `import()`, on its first use, and again if that failed. */
export function lazily<T>(load: () => Promise<T>): () => Promise<T> {
  let loading: Promise<T> | undefined;
  return async () => {
    if (!loading) checkDescriptors();
    return (loading ??= load().catch((error: unknown) => {
      loading = undefined;
      throw error;
    }));
  };
}
