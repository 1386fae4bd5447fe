/* The JSON that programs keep in a file's footer, whose shape can't be taken for granted. */
import { MIB } from '../../allocators/primitives/heap.js';
import { checkLimit } from './limits.js';
import { textOf } from './thrift.js';

/** Parsed JSON takes some twenty times the memory of its text. */
const MAX_JSON_BYTES = 32 * MIB;

export type JsonObject = Record<string, unknown>;

/** Undefined if it is not JSON. */
export function parseJson(bytes: Uint8Array | undefined, key: string): unknown {
  checkLimit(bytes?.length ?? 0, MAX_JSON_BYTES, `its metadata ${key} has ${bytes?.length} bytes`);
  try {
    return JSON.parse(textOf(bytes));
  } catch {
    return undefined;
  }
}

export function objectOf(value: unknown): JsonObject | undefined {
  return typeof value === 'object' && value !== null ? (value as JsonObject) : undefined;
}

/** The array itself, so that it can be changed, if it holds only objects. */
export function objectsOf(value: unknown): JsonObject[] | undefined {
  return Array.isArray(value) && value.every(objectOf) ? (value as JsonObject[]) : undefined;
}

export function picked(object: JsonObject | undefined, keys: readonly string[]): JsonObject {
  return Object.fromEntries(Object.entries(object ?? {}).filter(([key]) => keys.includes(key)));
}
