/* zstd frames, made by hand. */
export const BLOCK_BYTES = 128 * 1024;

/** A frame's header, with a window and nothing else. */
export const frameHeader = (windowLog) =>
  Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0, (windowLog - 10) << 3]);

function block(type, size, content, isLast) {
  const header = Buffer.alloc(3);
  header.writeUIntLE((size << 3) | (type << 1) | Number(isLast), 0, 3);
  return Buffer.concat([header, Buffer.from(content)]);
}

export const rawBlock = (text, isLast = false) => block(0, Buffer.byteLength(text), text, isLast);

/** Four bytes that inflate to 128 KiB of one character. */
export const runBlock = (character, isLast = false) => block(1, BLOCK_BYTES, character, isLast);

/** A compressed block with no literals and no sequences. */
export const hollowBlock = () => block(2, 2, [0, 0], false);

/** A last block that repeats three bytes from `distance` back. Each of its codes is given as a run. */
export function repeatBlock(distance) {
  // Its bit stream is the offset's extra bits under a closing 1, which is the offset's own value.
  const value = distance + 3;
  const offsetCode = Math.floor(Math.log2(value));
  const bits = Buffer.alloc(Math.floor(offsetCode / 8) + 1);
  bits.writeUIntLE(value, 0, bits.length);
  const content = [0, 1, 0b01010100, 0, offsetCode, 0, ...bits];
  return block(2, content.length, content, true);
}

export function skippableFrame(sizeBytes) {
  const frame = Buffer.alloc(8 + sizeBytes);
  frame.writeUInt32LE(0x184d2a5e);
  frame.writeUInt32LE(sizeBytes, 4);
  return frame;
}

export const repeated = (bytes, count) => Buffer.alloc(bytes.length * count, bytes);
