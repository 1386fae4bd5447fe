import type { FastifyInstance } from 'fastify';
import type { Entry, SearchRequest } from '../../jobs/jobs.js';
import { bufferOf } from '../../wire/bytes.js';
import { InterndError } from '../../wire/errors.js';
import { MEDIA_TYPES } from '../../wire/wire.js';
import type { Namespace } from '../../store/namespace.js';
import { JSON_TYPE, READS, type RouteContext, stamp, targetOf } from '../context.js';
import {
  arrayOf,
  BINARY,
  content,
  COUNT,
  dataQuery,
  ID,
  json,
  object,
  orNull,
  responses,
  TEXT,
  VALUE,
} from '../schemas.js';

interface SearchQuery {
  prefix?: string;
  prefixBase64?: string;
  limit: number;
  cursor?: string;
}

const BASE64 = /^(?:[\w+/-]{4})*(?:[\w+/-]{2}(?:==)?|[\w+/-]{3}=?)?$/;
const CURSOR = /^([0-9a-f]{32})-(\d{1,10})(?:-([\w-]*))?$/;
const MAX_CURSOR_STRING_BYTES = 1024;

const DESCRIBE_SCHEMA = {
  operationId: 'getString',
  tags: ['strings'],
  summary: 'One string, in several forms',
  params: object({ id: ID }),
  querystring: dataQuery(),
  response: responses({
    200: content('The string. Its raw bytes, with "Accept: application/octet-stream".', {
      [MEDIA_TYPES.json]: object({
        id: ID,
        string: VALUE,
        display: { ...TEXT, description: 'Lossy text.' },
        shell: { ...orNull(TEXT), description: 'A word that bash reads back.' },
        bytes: COUNT,
        codePoints: orNull(COUNT),
        graphemes: orNull(COUNT),
      }),
      [MEDIA_TYPES.frames]: BINARY,
    }),
  }),
};

const SEARCH_SCHEMA = {
  operationId: 'search',
  tags: ['strings'],
  summary: 'The strings that have a prefix, in byte order',
  querystring: dataQuery({
    prefix: TEXT,
    prefixBase64: TEXT,
    limit: { type: 'integer', minimum: 1, maximum: 10_000, default: 100 },
    cursor: { ...TEXT, description: 'The `next` of the page before.' },
  }),
  response: responses({
    200: json(
      'A page. It can be short of the limit and still have a next.',
      object({ entries: arrayOf(object({ id: ID, string: VALUE })), next: orNull(TEXT) }),
    ),
  }),
};

/** From the URL itself: the parsed query has lost any escape that is not UTF-8. */
function prefixOf(url: string, { prefix, prefixBase64 }: SearchQuery): Uint8Array {
  if (prefixBase64 === undefined) {
    const escaped = /[?&]prefix=([^&]*)/.exec(url)?.[1];
    const bytes = escaped === undefined ? Buffer.from(prefix ?? '') : percentDecode(escaped);
    return new Uint8Array(bytes);
  }
  if (prefix !== undefined) {
    throw new InterndError('INVALID_REQUEST', 'Give prefix or prefixBase64, not both.');
  }
  // A "+" that was not escaped has become a space.
  const digits = prefixBase64.replaceAll(' ', '+');
  if (!BASE64.test(digits))
    throw new InterndError('INVALID_ENCODING', 'prefixBase64 is not base64.');
  return new Uint8Array(Buffer.from(digits, 'base64'));
}

function percentDecode(escaped: string): Buffer {
  const toByte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  return Buffer.from(escaped.replaceAll('+', ' ').replace(/%([0-9a-f]{2})/gi, toByte), 'latin1');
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

export function stringRoutes(app: FastifyInstance, { engine }: RouteContext): void {
  app.get<{ Params: { id: number } }>(
    '/v1/strings/:id',
    { schema: DESCRIBE_SCHEMA, config: READS },
    (request, reply) => {
      const { id } = request.params;
      const isRaw = request.headers.accept?.includes(MEDIA_TYPES.frames) === true;
      const describe = async (namespace: Namespace): Promise<string | Uint8Array> => {
        const { answer, ...seen } = await namespace.describe(id, isRaw);
        stamp(reply, seen).header('vary', 'accept');
        if (answer === undefined) {
          const { name, strings } = namespace.info;
          const why = id < strings ? 'it was deleted' : `"${name}" has given ${strings}`;
          throw new InterndError('UNKNOWN_ID', `No string has id ${id}: ${why}.`);
        }
        request.ticket.keep(answer.length);
        reply
          .type(isRaw ? MEDIA_TYPES.frames : JSON_TYPE)
          .header('x-content-type-options', 'nosniff');
        return answer;
      };
      return request.ticket.work(engine.registry.use(targetOf(request), describe));
    },
  );

  app.get<{ Querystring: SearchQuery }>(
    '/v1/strings',
    { schema: SEARCH_SCHEMA, config: READS },
    (request, reply) => {
      const { limit, cursor } = request.query;
      const prefix = prefixOf(request.url, request.query);
      const search = async (namespace: Namespace): Promise<Buffer> => {
        const after = readCursor(namespace, cursor);
        const { answer, last, ...seen } = await namespace.search({ prefix, after, limit });
        const tail = `],"next":${JSON.stringify(last ? cursorFor(namespace, last) : null)}}`;
        request.ticket.keep(answer.length);
        stamp(reply, seen).type(JSON_TYPE);
        return Buffer.concat([
          Buffer.from('{"entries":['),
          answer as Uint8Array,
          Buffer.from(tail),
        ]);
      };
      return request.ticket.work(engine.registry.use(targetOf(request), search));
    },
  );
}
