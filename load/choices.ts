import { availableParallelism } from 'node:os';
import { allocatorName } from '../src/allocators/plugin.js';
import { DEFAULTS } from '../src/store/config/config.js';
import type { Target } from './http/drive.js';
import { inTempDirectory } from './machine.js';
import type { LoadOptions } from './options.js';
import { startInternd } from './server-process.js';

/** A server to load. `use` lends it, new each time if it is ours. */
interface Choice {
  readonly name: string;
  /** Whether it is what `internd serve` runs with no flags, in all that varies. */
  readonly isDefault?: boolean;
  use(work: (target: Target) => Promise<void>): Promise<void>;
}

async function withServer(flags: string[], work: (target: Target) => Promise<void>): Promise<void> {
  const server = await startInternd(flags);
  try {
    await work({ url: server.url });
  } finally {
    await server.process.stop('SIGKILL');
  }
}

/** Every combination. A name holds the allocator, and whatever else varies. */
export function choicesOf(options: LoadOptions): Choice[] {
  const { url, token, ca, cert, key, allocators, scratchAllocators, workers, durable } = options;
  if (url !== undefined)
    return [{ name: new URL(url).host || url, use: (work) => work({ url, token, ca, cert, key }) }];
  return allocators.flatMap((allocator) =>
    scratchAllocators.flatMap((scratch) =>
      workers.map((count): Choice => {
        const flags = ['--allocator', allocator, '--scratch-allocator', scratch];
        flags.push('--workers', String(count));
        const name = [
          allocatorName(allocator),
          scratchAllocators.length > 1 ? `+${allocatorName(scratch)}` : '',
          workers.length > 1 ? ` ×${count}` : '',
        ].join('');
        const use: Choice['use'] = (work) =>
          durable
            ? inTempDirectory((directory) => withServer([...flags, '--data-dir', directory], work))
            : withServer([...flags, '--ephemeral'], work);
        const isDefault =
          allocator === DEFAULTS.allocator &&
          (scratch === DEFAULTS.scratchAllocator || scratchAllocators.length === 1) &&
          (count === availableParallelism() || workers.length === 1);
        return { name, isDefault, use };
      }),
    ),
  );
}
