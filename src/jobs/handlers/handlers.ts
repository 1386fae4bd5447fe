import type { SharedMemory } from '../../table/heaps/shared-memory.js';
import type { ThreadMemory } from '../../table/heaps/thread-memory.js';
import type { BlockIo } from '../../system/system.js';
import { AnswerBuilder } from '../answer.js';
import { find, importLines, internBatch, select } from '../batch.js';
import type { Inflight } from '../inflight.js';
import { type Job, type Reply, toFailure, type WorkerLimits } from '../jobs.js';
import { sealExcess } from '../../table/sealing.js';
import { Table } from '../../table/table.js';
import { type Limits, NO_LIMITS } from '../../wire/limits.js';
import {
  chunkPage,
  describeString,
  exportPage,
  listPage,
  retiredPage,
  searchPage,
} from './pages.js';
import { copy, extend, load, replay, retire, seal, writeImage } from './upkeep.js';

/** The jobs that a full heap may refuse. The others work on what is stored already. */
const WITHIN_BUDGET: readonly Job['kind'][] = ['find', 'intern', 'import'];

/** One worker's answers to jobs. */
export class Handlers {
  private readonly answers: AnswerBuilder;
  /** Users' batches have all the limits, and their imports no batch limit. What is stored has none. */
  private readonly limits: Partial<Record<Job['kind'], Limits>>;

  constructor(
    private readonly memory: SharedMemory,
    private readonly thread: ThreadMemory,
    limits: WorkerLimits,
    inflight: Inflight,
    private readonly io: BlockIo,
  ) {
    this.answers = new AnswerBuilder(thread.home.kernel, limits.maxAnswerBytes, inflight);
    const imports = { ...limits, maxBatch: NO_LIMITS.maxBatch };
    this.limits = { find: limits, intern: limits, select: limits, import: imports };
  }

  runTask(jobs: readonly Job[]): Reply[] {
    const replies = this.thread.runTask(() => jobs.map((job) => this.run(job)));
    for (const each of this.memory.threads) each.collectIfIdle();
    return replies;
  }

  private run(job: Job): Reply {
    const { answers, memory } = this;
    const { home } = this.thread;
    answers.claimedBytes = 0;
    memory.budget.mayOverdraw = !WITHIN_BUDGET.includes(job.kind);
    home.kernel.limit(('isUnlimited' in job ? undefined : this.limits[job.kind]) ?? NO_LIMITS);
    try {
      try {
        return { result: this.dispatch(job), claimedBytes: answers.claimedBytes };
      } finally {
        home.endRequest();
      }
    } catch (error) {
      answers.release();
      return { failure: toFailure(error), claimedBytes: 0 };
    }
  }

  private dispatch(job: Job): unknown {
    const { thread, answers } = this;
    if (job.kind === 'create') return thread.newTable(job.idLimit, job.secret, job.firstId).address;
    const table = new Table(thread, job.table);
    switch (job.kind) {
      case 'find':
        return find(table, job, answers);
      case 'intern':
        sealExcess(table);
        return internBatch(table, job, answers);
      case 'import':
        sealExcess(table);
        return importLines(table, job);
      case 'select':
        return select(table, job);
      case 'list':
        return listPage(table, job);
      case 'retire':
        return retire(table, job);
      case 'replay':
        return replay(table, job);
      case 'copy':
        return copy(table, new Table(thread, job.source), job);
      case 'splice': {
        const [first, end] = job.replaced;
        const segments = table.segments.toSpliced(
          first,
          end - first,
          ...new Table(thread, job.copy).segments,
        );
        return Table.of(table, segments).address;
      }
      case 'image':
        return writeImage(table, job, this.io);
      case 'extend':
        return extend(table, job, thread);
      case 'load':
        return load(table, job, this.io);
      case 'retired':
        return retiredPage(table, job);
      case 'chunk':
        return chunkPage(table, job);
      case 'export':
        return exportPage(table, job, answers);
      case 'search':
        return searchPage(table, job, answers);
      case 'describe':
        return describeString(table, job, answers);
      case 'seal':
        return seal(table, job);
      case 'revoke':
        return table.withLock(() => table.revoke());
      case 'destroy':
        return table.deinit(table.segments.slice(...(job.owned ?? [])));
    }
  }
}
