/* The table and the allocators alone, with no HTTP. */
import { SharedMemory } from '../../../src/table/heaps/shared-memory.js';
import { encodeValues } from '../../../src/client/interner/framing.js';
import { readBody, STRING_FIELDS } from '../../../src/jobs/formats.js';
import { GIB } from '../../../src/allocators/primitives/heap.js';
import { intern, noProgress } from '../../../src/table/staging.js';
import { kernelModule } from '../../../src/table/wasm/module.js';
import { NO_QUOTA } from '../../../src/wire/wire.js';
import { inBatches } from '../../lists.js';
import { Random } from '../../random.js';
import { runWorkload } from '../../threads/run.js';
import { subjectName, type SubjectSpec } from '../../threads/subjects.js';
import { canRun, type WorkloadName, WORKLOADS } from '../../threads/workloads.js';
import type { Bench } from '../bench.js';
import { DATASETS } from '../datasets.js';
import { BATCH } from '../systems/system.js';

/** Interns a body in the binary format, and returns how many strings it then holds. */
type Interner = (body: Buffer) => number;

function ourTable(): Interner {
  const sizes = { memoryBytes: 2 * GIB, tableBytesPerHeap: Infinity, workerThreads: 1 };
  const choices = { allocator: 'smp', scratchAllocator: 'arena', pool: undefined } as const;
  const plan = { ...sizes, ...choices, channel: 'bench' };
  const thread = SharedMemory.create(plan, kernelModule()).claimThread();
  const table = thread.newTable(undefined);
  return (body) => {
    readBody(table.kernel, { format: 'frames', charset: undefined, body }, STRING_FIELDS);
    intern(table, { quota: NO_QUOTA, onQuota: 'error', from: 0, isStep: false }, noProgress());
    table.markDurable(table.staged);
    thread.home.endRequest();
    return table.durable;
  };
}

function plainMap(): Interner {
  const ids = new Map<string, number>();
  const strings: string[] = [];
  return (body) => {
    for (let at = 0; at < body.length;) {
      const end = at + 4 + body.readUInt32LE(at);
      const string = body.toString('utf8', at + 4, (at = end));
      if (ids.get(string) === undefined) ids.set(string, strings.push(string) - 1);
    }
    return strings.length;
  };
}

export function table(bench: Bench): Promise<void> {
  const keys = DATASETS.words(bench.keys);
  const bodiesOf = (all: string[]): Buffer[] => inBatches(all, BATCH).map(encodeValues);
  const passes = { new: bodiesOf(keys), known: bodiesOf(new Random(2).shuffle([...keys])) };
  const contenders = [
    { name: 'the table', create: ourTable },
    { name: 'a Map and an array', create: plainMap },
  ];
  return bench.interleave('table', contenders, ({ name, create }) => {
    const internAll = create();
    for (const [pass, bodies] of Object.entries(passes)) {
      globalThis.gc?.();
      const startMs = performance.now();
      const held = bodies.map(internAll).at(-1);
      const nanoseconds = ((performance.now() - startMs) * 1e6) / keys.length;
      if (held !== keys.length) throw new Error(`${name} holds ${held} of ${keys.length} words.`);
      bench.results.record(`one thread: ns for a ${pass} word`, name, nanoseconds);
    }
  });
}

export async function allocators(bench: Bench): Promise<void> {
  const url = new URL('../systems/thing-malloc.js', import.meta.url).href;
  const specs: SubjectSpec[] = [
    { kind: 'table', name: 'smp' },
    { kind: 'table', name: 'locked' },
    { kind: 'module', name: '@thi.ng/malloc', url },
    { kind: 'scratch', name: 'arena' },
    { kind: 'host' },
  ];
  for (const workload of Object.keys(WORKLOADS) as WorkloadName[]) {
    const figure = `${workload}, 2 threads: operations/s`;
    const contenders = specs
      .filter((spec) => canRun(workload, spec))
      .map((spec) => ({ name: subjectName(spec), spec }));
    await bench.interleave(workload, contenders, async ({ name, spec }) => {
      const sample = await runWorkload(workload, spec, { threads: 2, durationMs: 400, seed: 1 });
      bench.results.record(figure, name, sample.perSecond);
    });
    for (const peer of ['locked', '@thi.ng/malloc']) {
      bench.results.aim(figure, 'smp', peer, { atLeast: 3 });
    }
  }
}
