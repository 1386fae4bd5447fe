/* What a user can choose. The package's public types come here, and no further. */

export const TABLE_ALLOCATORS = ['smp', 'locked', 'arena', 'pool', 'page', 'debug'] as const;
export const SCRATCH_ALLOCATORS = ['arena', 'smp', 'debug'] as const;

export type TableAllocatorName = (typeof TABLE_ALLOCATORS)[number];
export type ScratchAllocatorName = (typeof SCRATCH_ALLOCATORS)[number];

/** The path or the package of a plug-in. The intersection keeps an editor offering the names beside it. */
export type PluginSpecifier = string & Record<never, never>;

/** A built-in allocator's name, or the URL of a plug-in's module. */
export type AllocatorChoice = string;

export function isPlugin(choice: AllocatorChoice): boolean {
  return !(TABLE_ALLOCATORS as readonly string[]).includes(choice);
}

export function hasPlugin(
  choices: Readonly<Record<'allocator' | 'scratchAllocator', AllocatorChoice>>,
): boolean {
  return isPlugin(choices.allocator) || isPlugin(choices.scratchAllocator);
}

export interface PoolOptions {
  /** Blocks of each size class that are made up front. The cap never goes below this. */
  readonly preheatBlocks: number;
  /** The most free blocks kept in a class, as a share of those in use. */
  readonly keepRatio: number;
}

export const DEFAULT_POOL: PoolOptions = { preheatBlocks: 16, keepRatio: 0.25 };
