import type { Command } from 'commander';
import { TABLE_ALLOCATORS } from '../../allocators/options.js';
import { between } from '../flags.js';
import { writeOut } from '../terminal.js';

export function addAllocator(program: Command): void {
  program
    .command('allocator')
    .description('work on an allocator of your own')
    .command('check')
    .description('run the conformance suite')
    .argument('<allocator>', "the path or the package of a plug-in, or a built-in allocator's name")
    .option('--seed <number>', 'for the sequences of calls', between(0, 2 ** 31), 1)
    .action(async (given: string, { seed }: { seed: number }) => {
      const { locateAllocator } = await import('../../store/config/locate-allocator.js');
      const { checkAllocator, describeFailure } =
        await import('../../allocators/conformance/check.js');
      const choice = await locateAllocator('The allocator', given, TABLE_ALLOCATORS);
      const failure = await checkAllocator({ choice, seed, isQuick: false });
      if (!failure) return writeOut(`${given} keeps every rule, with seed ${seed}.\n`);
      await writeOut(describeFailure(failure));
      throw new Error(`${given} fails its check, with seed ${seed}.`);
    });
}
