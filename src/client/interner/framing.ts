/* A caller's side of the binary format. */
import { invalidResponse } from '../../wire/errors.js';
import { WORD_BYTES } from '../../wire/frames.js';
import { MISSING, type WireValue } from '../../wire/wire.js';
import { decodeWtf8, encodeWtf8, MAX_UNIT_BYTES, writeWtf8 } from '../../wire/wtf8.js';
import type { StringId, Value } from './types.js';

export function frameWeight(value: Value | null): number {
  if (value === null) return WORD_BYTES;
  return WORD_BYTES + value.length * (typeof value === 'string' ? MAX_UNIT_BYTES : 1);
}

export function toBytes(value: Value): Uint8Array {
  return typeof value === 'string' ? encodeWtf8(value) : value;
}

export function fromWire(value: WireValue): Value {
  return typeof value === 'string' ? value : new Uint8Array(Buffer.from(value.base64, 'base64'));
}

export function toWire(bytes: Uint8Array): WireValue {
  return decodeWtf8(bytes, bytes.length) ?? { base64: Buffer.from(bytes).toString('base64') };
}

/** Returns the new position. */
export function writeValue(value: Value, target: Buffer, at: number): number {
  if (typeof value === 'string') return writeWtf8(value, target, at);
  target.set(value, at);
  return at + value.length;
}

/** Of the first `length` bytes. */
export function toValue(bytes: Uint8Array, length = bytes.length): Value {
  return decodeWtf8(bytes, length) ?? new Uint8Array(bytes.subarray(0, length));
}

/** Null is a missing cell. */
export function encodeValues(values: readonly (Value | null)[]): Buffer {
  const body = Buffer.allocUnsafe(
    values.reduce<number>((sum, value) => sum + frameWeight(value), 0),
  );
  const view = new DataView(body.buffer, body.byteOffset, body.length);
  let at = 0;
  for (const value of values) {
    const start = at + WORD_BYTES;
    const end = value === null ? start : writeValue(value, body, start);
    view.setUint32(at, value === null ? MISSING : end - start, true);
    at = end;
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
