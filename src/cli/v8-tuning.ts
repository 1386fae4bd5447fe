/* What `serve` asks of V8. An embedded server leaves these to its host, since they affect the whole process. */
import { executionAsyncResource } from 'node:async_hooks';
import { setFlagsFromString } from 'node:v8';

const keptTicks: object[] = [];

/**
 * Keeps one of `process.nextTick`'s records alive. A full collection that finds none drops their hidden
 * class, and V8 then builds every later record in its runtime, which costs a small request about 6%.
 */
export function keepNextTickFast(): void {
  process.nextTick(() => keptTicks.push(executionAsyncResource()));
}

/** A request's garbage is small and short-lived, so a nursery that grew would only be resident. */
export function stopNurseryGrowing(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
}
