/** Digits of either alphabet, and then any padding. */
const BASE64 = /^[\w+/-]*(={0,2})$/;

/** Undefined unless the text is base64. Node's own decoder skips what it can't read. */
export function decodeBase64(text: string): Uint8Array | undefined {
  const padding = BASE64.exec(text)?.[1];
  if (padding === undefined) return undefined;
  const isWhole = padding === '' ? text.length % 4 !== 1 : text.length % 4 === 0;
  return isWhole ? new Uint8Array(Buffer.from(text, 'base64')) : undefined;
}
