import type { AllocatorChoice } from '../src/allocators/options.js';
import type { TlsOptions } from '../src/client/options.js';
import type { ScenarioName } from './http/scenarios.js';
import type { WorkloadName } from './threads/workloads.js';

export interface LoadOptions extends TlsOptions {
  readonly url?: string;
  readonly token?: string;
  readonly allocators: AllocatorChoice[];
  readonly scratchAllocators: AllocatorChoice[];
  readonly workers: number[];
  readonly durable?: boolean;
  readonly scenarios: ScenarioName[];
  readonly workloads: WorkloadName[];
  readonly corpus?: string;
  readonly encoding?: string;
  readonly seed: number;
  readonly rounds: number;
  readonly keys: number;
  readonly batch: number;
  readonly connections: number;
  readonly threads: number;
  readonly durationMs: number;
  readonly rate?: number[];
  readonly rateSeconds: number;
  readonly quick?: boolean;
  readonly baseline?: string;
  readonly out?: string;
}
