/* A page of a prefix search, and the cursor that leads to the next. */

import type { Entry, SearchRequest } from '../jobs/jobs.js';
import { bufferOf } from '../wire/bytes.js';
import { InterndError } from '../wire/errors.js';
import type { Namespace } from './namespace.js';
import type { Stamp } from './requests.js';

export const MAX_SEARCH_LIMIT = 10_000;

const CURSOR = /^([0-9a-f]{32})-(\d{1,10})(?:-([\w-]*))?$/;
const MAX_CURSOR_STRING_BYTES = 1024;

export interface SearchParameters {
  readonly prefix: Uint8Array;
  readonly limit: number;
  readonly cursor: string | undefined;
}

/**
 * A cursor names the last string shown, so no insert or delete can shift it. It holds the string
 * itself where that fits in a URL, and then outlives the string's erasure too.
 */
function cursorFor(namespace: Namespace, { id, bytes }: Entry): string {
  const string =
    bytes.length > MAX_CURSOR_STRING_BYTES ? '' : `-${bufferOf(bytes).toString('base64url')}`;
  return `${namespace.epoch}-${id}${string}`;
}

function readCursor(namespace: Namespace, cursor: string | undefined): SearchRequest['after'] {
  if (cursor === undefined || cursor === '') return undefined;
  const match = CURSOR.exec(cursor);
  if (match?.[1] === namespace.epoch) {
    const string = match.at(3);
    return {
      id: Number(match[2]),
      bytes: string === undefined ? string : new Uint8Array(Buffer.from(string, 'base64url')),
    };
  }
  throw match
    ? new InterndError(
        'EPOCH_MISMATCH',
        'The cursor is from another epoch. Start again without it.',
      )
    : new InterndError(
        'INVALID_REQUEST',
        'The cursor is not the "next" of a page. Send it as it came.',
      );
}

/** The answer is JSON, with `entries` and `next`. */
export async function searchPage(
  namespace: Namespace,
  { prefix, limit, cursor }: SearchParameters,
): Promise<Stamp & { answer: Buffer }> {
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_SEARCH_LIMIT) {
    throw new InterndError('INVALID_REQUEST', `A page has from 1 to ${MAX_SEARCH_LIMIT} entries.`);
  }
  const { answer, last, ...stamp } = await namespace.search({
    prefix,
    after: readCursor(namespace, cursor),
    limit,
  });
  const tail = `],"next":${JSON.stringify(last ? cursorFor(namespace, last) : null)}}`;
  return {
    ...stamp,
    answer: Buffer.concat([Buffer.from('{"entries":['), answer as Uint8Array, Buffer.from(tail)]),
  };
}
