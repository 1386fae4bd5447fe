import { isPlugin, SCRATCH_ALLOCATORS, TABLE_ALLOCATORS } from '../../allocators/options.js';
import { loadPlugins } from '../../allocators/plugin.js';
import type { Settings } from './config.js';

/** The settings with their plug-ins found and loaded. Before a store that lasts, each is checked. */
export async function admitPlugins(settings: Settings): Promise<Settings> {
  const isBuiltIn = (name: string, names: readonly string[]): boolean => names.includes(name);
  if (
    isBuiltIn(settings.allocator, TABLE_ALLOCATORS) &&
    isBuiltIn(settings.scratchAllocator, SCRATCH_ALLOCATORS)
  )
    return settings;
  const { locateAllocator } = await import('./locate-allocator.js');
  const { checkAllocator, describeFailure } = await import('../../allocators/conformance/check.js');
  const allocator = await locateAllocator('--allocator', settings.allocator, TABLE_ALLOCATORS);
  const scratchAllocator = await locateAllocator(
    '--scratch-allocator',
    settings.scratchAllocator,
    SCRATCH_ALLOCATORS,
  );
  const plugins = [...new Set([allocator, scratchAllocator])].filter(isPlugin);
  for (const url of settings.storage.kind === 'ephemeral' ? [] : plugins) {
    const failure = await checkAllocator({ choice: url, seed: 1, isQuick: true });
    if (failure)
      throw new Error(
        `The store was not opened, since the allocator ${url} fails its check. ${describeFailure(failure)}`,
      );
  }
  await loadPlugins(plugins);
  return { ...settings, allocator, scratchAllocator };
}
