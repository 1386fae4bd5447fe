/* The allocators that the rows of a report are named for. */
import type { ScratchAllocatorName, TableAllocatorName } from '../../src/allocators/options.js';

const MEANINGS: Record<
  TableAllocatorName | `scratch ${ScratchAllocatorName}` | 'Buffer.allocUnsafeSlow',
  string
> = {
  smp: 'Each thread has its own slabs of blocks, sorted by size, so it takes no lock. It is the default for tables.',
  locked:
    'All threads share one set of slabs behind a lock, which saves some memory but can make them wait.',
  pool: 'It keeps freed blocks on lists for reuse, on top of locked.',
  page: 'It rounds every block up to whole pages of 4 KiB, and is meant as a baseline.',
  arena: 'It hands out memory in order and never reuses any, and is meant as a baseline.',
  debug:
    'It checks every call and records where it came from, so it is slow, and is for finding bugs.',
  'scratch arena':
    "It hands out a request's memory in order, and frees it all at once when the request ends. It is the default for requests.",
  'scratch smp': "It takes a request's memory from smp, and frees each block by itself.",
  'scratch debug': "It takes a request's memory from debug, which checks every call.",
  'Buffer.allocUnsafeSlow':
    "Node's own way to get memory. It is here for comparison, and a server can't use it.",
};

/** On threads, the allocator for requests has a row of its own. */
export function isScratchRow(choice: string): boolean {
  return choice.startsWith('scratch ');
}

/** A server's row is named like `smp+arena ×4`: for tables, for requests, and the workers. */
export function allocatorsIn(choice: string): string[] {
  const [table, ...scratch] = choice.replace(/ ×\d+$/, '').split('+');
  return [table, ...scratch.map((name) => `scratch ${name}`)];
}

/** A sentence for each allocator, and for each other part of these rows' names. */
export function explainChoices(choices: readonly string[]): [name: string, meaning: string][] {
  const meanings: Partial<Record<string, string>> = MEANINGS;
  const entries = [...new Set(choices.flatMap(allocatorsIn))].map((name): [string, string] => [
    name,
    meanings[name] ?? 'A plug-in allocator that was given for this run.',
  ]);
  if (choices.some((choice) => choice.includes('+')))
    entries.push(['a+b', 'A server with allocator a for tables, and scratch b for requests.']);
  if (choices.some((choice) => choice.includes(' ×')))
    entries.push(['×n', 'A server with n worker threads.']);
  return entries;
}
