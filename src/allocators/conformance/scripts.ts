/* The scripts that an allocator must pass. */
import { GIB, MIB } from '../primitives/heap.js';
import { type Call, HEAP_BYTES, type Script } from './script.js';

const SIZES = [0, 1, 17, 48, 100, 3584, 3585, 4096, 10_241, 70_000];

/** Xorshift. It gives whole numbers below a bound. */
export function randomBelow(seed: number): (bound: number) => number {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % bound;
  };
}

function allocs(blocks: [sizeBytes: number, alignBytes: number][], first = 0): Call[] {
  return blocks.map(([sizeBytes, alignBytes], at) => ({
    kind: 'alloc',
    block: first + at,
    thread: 0,
    sizeBytes,
    alignBytes,
    zeroed: false,
  }));
}

function mixed(seed: number, count: number, kinds: readonly Call['kind'][], threads = 1): Call[] {
  const below = randomBelow(seed);
  const someSize = (): number => 1 + below(2 ** (2 + below(16)));
  const sizes = new Map<number, number>();
  return Array.from({ length: count }, (_, next): Call => {
    const kind = sizes.size < 20 ? 'alloc' : kinds[below(kinds.length)];
    const thread = below(threads);
    if (kind === 'alloc') {
      const sizeBytes = someSize();
      sizes.set(next, sizeBytes);
      return {
        kind,
        block: next,
        thread,
        sizeBytes,
        alignBytes: 4 << below(6),
        zeroed: below(4) === 0,
      };
    }
    const [block, sizeBytes] = [...sizes][below(2) ? sizes.size - 1 : below(sizes.size)];
    if (kind !== 'free')
      return { kind, block, thread, sizeBytes: below(2) ? someSize() : Math.max(1, sizeBytes - 1) };
    sizes.delete(block);
    return { kind, block, thread };
  });
}

function exhausting(): Call[] {
  const huge = allocs(
    [GIB, 4 * GIB + 16, 2 ** 53].map((sizeBytes) => [sizeBytes, 4]),
    100,
  );
  const filling = allocs(Array.from({ length: HEAP_BYTES / MIB + 2 }, () => [MIB, 4]));
  const frees = filling.map(({ block }): Call => ({ kind: 'free', block, thread: 0 })).reverse();
  const growth: Call = { kind: 'resize', block: 0, thread: 0, sizeBytes: 4 * GIB + MIB };
  return [
    ...huge,
    ...filling,
    growth,
    ...frees,
    ...allocs(
      [
        [MIB, 4],
        [100, 4],
      ],
      200,
    ),
  ];
}

/** `pagesTaken` runs a script, and returns how many requests for pages it made. */
export function* scriptsFor(
  seed: number,
  isQuick: boolean,
  pagesTaken: (script: Script) => number,
): Generator<Script> {
  const count = isQuick ? 600 : 4000;
  const all = ['alloc', 'alloc', 'free', 'free', 'resize', 'remap'] as const;
  const alignments = Array.from({ length: 15 }, (_, shift) => 4 << shift);
  yield {
    rule: 'alignment',
    calls: allocs(
      alignments.flatMap((align) => SIZES.map((size): [number, number] => [size, align])),
    ),
  };
  yield { rule: 'overlap', calls: mixed(seed, count, ['alloc', 'free']) };
  yield { rule: 'contents', calls: mixed(seed + 1, count, all) };
  yield {
    rule: 'leaks',
    calls: mixed(seed + 2, 150, ['alloc', 'free']),
    repeats: isQuick ? 12 : 40,
  };
  const small = allocs(Array.from({ length: 200 }, (_, at) => [24 + (at % 8) * 64, 8]));
  yield { rule: 'leaks', calls: small, repeats: isQuick ? 12 : 40 };
  yield { rule: 'exhaustion', calls: exhausting() };
  const calls = mixed(seed + 3, isQuick ? 40 : 150, all);
  for (
    let failFrom = 0, taken = pagesTaken({ rule: 'failure', calls });
    failFrom < taken;
    failFrom++
  )
    yield { rule: 'failure', calls, failFrom };
  yield { rule: 'threads', calls: mixed(seed + 4, count, all, 2) };
}
