/* The bodies of a delete that select strings by a prefix or by a range of ids, and do not list them. */
import type { Body } from '../../jobs/formats.js';
import type { Selection } from '../../store/requests.js';
import { KIB } from '../../allocators/primitives/heap.js';
import { bufferOf } from '../../wire/bytes.js';
import { InterndError } from '../../wire/errors.js';
import { checkUtf8Json, toUtf8 } from '../../wire/text/encoding.js';
import { encodeWtf8 } from '../../wire/wtf8.js';
import { decodeBase64 } from './base64.js';

/** How the first field of a selection starts. It is matched against the ASCII of the body's head. */
const SELECTION_START = /^\{"(prefix|fromId|toId)"/;
const HEAD_BYTES = KIB;

function malformed(problem: string): InterndError {
  const forms = '{"prefix": "req."}, {"prefix": {"base64": "..."}} or {"fromId": 0, "toId": 10}';
  return new InterndError('INVALID_REQUEST', `${problem} Send one like ${forms}.`);
}

/** Looks only at the head, so a long list of strings costs nothing here. It works in UTF-16 and UTF-32 too. */
function isSelection(body: Uint8Array): boolean {
  const head = bufferOf(body).toString('latin1', 0, HEAD_BYTES);
  return SELECTION_START.test(head.replace(/[^!-~]/g, ''));
}

/** Counts the fields of valid JSON, at any depth. `JSON.parse` would hide one that is there twice. */
function countFields(json: string): number {
  const outsideStrings = json.replace(/\\./g, '').replace(/"[^"]*"/g, '');
  return outsideStrings.split(':').length - 1;
}

function parseObject(json: string): Record<string, unknown> {
  try {
    return JSON.parse(json) as Record<string, unknown>;
  } catch {
    throw malformed('The body is not JSON.');
  }
}

function parseSelection(json: string): Selection {
  const { prefix, fromId, toId } = parseObject(json);
  const fields = countFields(json);
  if (fields === 2 && typeof fromId === 'number' && typeof toId === 'number')
    return { fromId, toId };
  if (fields === 1 && typeof prefix === 'string')
    return { prefix: new Uint8Array(encodeWtf8(prefix)) };
  const { base64 } = (prefix ?? {}) as { base64?: unknown };
  if (fields !== 2 || typeof base64 !== 'string')
    throw malformed(
      'The body must have a "prefix" alone, or the numbers "fromId" and "toId" alone.',
    );
  const bytes = decodeBase64(base64);
  if (!bytes) throw new InterndError('INVALID_ENCODING', 'The prefix is not base64.');
  return { prefix: bytes };
}

/** Undefined for a body that lists strings or ids, which a worker reads. */
export function selectionIn({ format, charset, body }: Body): Selection | undefined {
  if (format !== 'json' || !isSelection(body)) return undefined;
  const json = toUtf8(body, charset);
  checkUtf8Json(json);
  return parseSelection(bufferOf(json).toString());
}
