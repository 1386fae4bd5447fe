/* The client's side of the binary format. */
import { invalidResponse } from '../client/transport.js';
import { MISSING, type WireValue } from '../wire/wire.js';
import { encodeWtf8 } from '../wire/wtf8.js';
import type { StringId, Value } from './types.js';

const WORD_BYTES = 4;
const MAX_BYTES_PER_UNIT = 3;

export function frameWeight(value: Value | null): number {
  if (value === null) return WORD_BYTES;
  return WORD_BYTES + value.length * (typeof value === 'string' ? MAX_BYTES_PER_UNIT : 1);
}

export function toBytes(value: Value): Uint8Array {
  return typeof value === 'string' ? encodeWtf8(value) : value;
}

export function fromWire(value: WireValue): Value {
  return typeof value === 'string' ? value : new Uint8Array(Buffer.from(value.base64, 'base64'));
}

/** Null is a missing cell. */
export function encodeValues(values: readonly (Value | null)[]): Buffer {
  const body = Buffer.allocUnsafe(
    values.reduce<number>((sum, value) => sum + frameWeight(value), 0),
  );
  let at = 0;
  for (const value of values) {
    if (value === null) {
      at = body.writeUInt32LE(MISSING, at);
      continue;
    }
    let length: number;
    if (typeof value === 'string' && value.isWellFormed()) {
      length = body.write(value, at + WORD_BYTES);
    } else {
      const bytes = toBytes(value);
      body.set(bytes, at + WORD_BYTES);
      length = bytes.length;
    }
    at = body.writeUInt32LE(length, at) + length;
  }
  return body.subarray(0, at);
}

export function decodeIds(body: Buffer, count: number): (StringId | null)[] {
  if (body.length !== count * WORD_BYTES) throw invalidResponse('The answer has the wrong length.');
  const ids: (StringId | null)[] = [];
  for (let at = 0; at < body.length; at += WORD_BYTES) {
    const id = body.readUInt32LE(at);
    ids.push(id === MISSING ? null : (id as StringId));
  }
  return ids;
}

export function encodeIds(ids: readonly number[]): Buffer {
  const body = Buffer.allocUnsafe(ids.length * WORD_BYTES);
  ids.forEach((id, index) => body.writeUInt32LE(id, index * WORD_BYTES));
  return body;
}

export function decodeStrings(body: Buffer, count: number): (Buffer | null)[] {
  const strings: (Buffer | null)[] = [];
  let at = 0;
  while (at + WORD_BYTES <= body.length) {
    const length = body.readUInt32LE(at);
    at += WORD_BYTES;
    strings.push(length === MISSING ? null : body.subarray(at, (at += length)));
  }
  if (at !== body.length || strings.length !== count) {
    throw invalidResponse('The answer has the wrong length.');
  }
  return strings;
}
