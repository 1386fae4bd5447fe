/*
 * Whether a batch that the HTTP thread could answer itself goes to a worker. The hop costs that thread
 * about as much as a few hundred strings do, so it pays only for a larger batch, and only while that
 * thread is the bottleneck and a core is free.
 */
import { performance } from 'node:perf_hooks';
import type { WorkerPool } from '../jobs/worker-pool.js';
import { KIB } from '../allocators/primitives/heap.js';

const MIN_BODY_BYTES = 8 * KIB;
const SAMPLE_MS = 50;

/** The thread is less busy once it hands work over, so it stops only at a lower share than it starts at. */
const START_UTILIZATION = 0.9;
const STOP_UTILIZATION = 0.5;

/** One core is the HTTP thread's, and the system's work on its sockets takes much of another. */
const KEPT_CORES = 2;

export class Offloading {
  private isOn = false;
  private sampledMs = 0;
  private sample = performance.eventLoopUtilization();

  constructor(
    private readonly workers: WorkerPool,
    private readonly cores: number,
  ) {}

  suits({ body }: { readonly body: Uint8Array }): boolean {
    if (this.cores <= KEPT_CORES || body.length < MIN_BODY_BYTES) return false;
    if (performance.now() - this.sampledMs >= SAMPLE_MS) {
      const { utilization } = performance.eventLoopUtilization(this.sample);
      this.isOn = utilization > (this.isOn ? STOP_UTILIZATION : START_UTILIZATION);
      [this.sample, this.sampledMs] = [performance.eventLoopUtilization(), performance.now()];
    }
    if (!this.isOn) return false;
    // Jobs that wait together share a task, so a short queue is no sign that the workers are behind.
    const { workers, queued } = this.workers.usage;
    return queued < Math.min(workers, this.cores - KEPT_CORES);
  }
}
