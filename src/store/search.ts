/* Showing strings: a page of a prefix search with the cursor that leads to the next, and one string by its id. */
import type { Answer } from '../jobs/answer.js';
import type { Entry, SearchRequest } from '../jobs/jobs.js';
import type { TableAddress } from '../table/table.js';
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
  const after = readCursor(namespace, cursor);
  await namespace.catchUp();
  const { stamp, contents, context } = namespace;
  const { answer, last } = await contents.view.use((table) =>
    context.workers.ask({ kind: 'search', table, prefix, after, limit }),
  );
  const tail = `],"next":${JSON.stringify(last ? cursorFor(namespace, last) : null)}}`;
  return {
    ...stamp,
    answer: Buffer.concat([Buffer.from('{"entries":['), answer as Uint8Array, Buffer.from(tail)]),
  };
}

export async function describeId(
  namespace: Namespace,
  id: number,
  isRaw: boolean,
): Promise<Stamp & { answer: Answer | InterndError }> {
  if (id >= namespace.contents.table.durable) await namespace.catchUp();
  const { name, stamp, contents, context } = namespace;
  const { durable } = contents.table;
  const ask = (table: TableAddress): Promise<Answer | undefined> =>
    context.workers.ask({ kind: 'describe', table, id, isRaw });
  const answer = id < durable ? await contents.view.use(ask) : undefined;
  const why = id < durable ? 'it is retired' : `"${name}" has given ${durable}`;
  return {
    ...stamp,
    answer: answer ?? new InterndError('UNKNOWN_ID', `No string has id ${id}: ${why}.`),
  };
}
