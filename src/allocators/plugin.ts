/* What a plug-in's module exports, and the plug-ins that this thread has loaded. */
import { basename, extname } from 'node:path';
import type { Address, Heap } from './primitives/heap.js';
import { Allocator } from './allocator.js';
import { type AllocatorChoice, isPlugin } from './options.js';

export const MAX_STATE_WORDS = 4096;
const METHODS = ['alloc', 'resize', 'remap', 'free'] as const;

export interface PluginContext {
  readonly heap: Heap;
  /** `stateWords` words that all the handles share. They start as zeroes. */
  readonly state: Address;
  /** Where its memory comes from, in pages of 4 KiB. It is thread-safe, and may return NULL. */
  readonly pages: Allocator;
  /** Whose handle this is, from 0, and how many there are. */
  readonly thread: number;
  readonly threads: number;
}

/** The default export of a plug-in. */
export interface AllocatorPlugin {
  /** For metrics and reports. The default is the name of its file. */
  readonly name?: string;
  /** If not, each call to it holds one lock. */
  readonly threadSafe: boolean;
  /** Up to 4,096. */
  readonly stateWords?: number;
  /**
   * Makes one thread's handle. It is called many times, and so must change nothing in the heap.
   * `deinit` gives back the pages that are still held when no block is live.
   */
  create(context: PluginContext): Allocator & { deinit?(): void };
}

const loaded = new Map<string, Required<AllocatorPlugin>>();

function checked(
  url: string,
  exported: Partial<AllocatorPlugin> | undefined,
): Required<AllocatorPlugin> {
  if (typeof exported?.create !== 'function')
    throw new Error('its default export has no create function');
  const fileName = decodeURIComponent(basename(url, extname(url))).replace(/[^\w.-]/g, '_');
  const {
    name = isPlugin(fileName) ? fileName : `${fileName}-plugin`,
    threadSafe,
    stateWords = 0,
  } = exported;
  if (typeof threadSafe !== 'boolean') throw new Error('it must say whether it is threadSafe');
  if (!/^[\w.-]{1,64}$/.test(name) || !isPlugin(name))
    throw new Error("its name must be letters, digits, _, . and -, and no built-in allocator's");
  if (!(Number.isInteger(stateWords) && stateWords >= 0 && stateWords <= MAX_STATE_WORDS))
    throw new Error(`its stateWords must be from 0 to ${MAX_STATE_WORDS}`);
  const create: AllocatorPlugin['create'] = (context) => {
    const allocator = (exported as AllocatorPlugin).create(context);
    const missing = METHODS.find(
      (method) => typeof (allocator as Partial<Allocator> | undefined)?.[method] !== 'function',
    );
    if (missing) throw new Error(`What create returns has no ${missing}. Extend Allocator.`);
    return allocator;
  };
  return { name, threadSafe, stateWords, create };
}

/** Returns the choice that now stands for it. */
export function register(url: string, exported: AllocatorPlugin | undefined): AllocatorChoice {
  loaded.set(url, checked(url, exported));
  return url;
}

/** Each thread does this before it lays out a heap. */
export async function loadPlugins(choices: readonly AllocatorChoice[]): Promise<void> {
  for (const url of choices.filter((choice) => isPlugin(choice) && !loaded.has(choice))) {
    try {
      register(url, ((await import(url)) as { default?: AllocatorPlugin }).default);
    } catch (error) {
      const cause = error instanceof Error ? error.message : String(error);
      throw new Error(`The allocator ${url} can't be loaded: ${cause}.`, { cause: error });
    }
  }
}

export function pluginAt(url: string): Required<AllocatorPlugin> {
  const plugin = loaded.get(url);
  if (!plugin) throw new Error(`The allocator ${url} has not been loaded.`);
  return plugin;
}

export function allocatorName(choice: AllocatorChoice): string {
  return isPlugin(choice) ? pluginAt(choice).name : choice;
}
