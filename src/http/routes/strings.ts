import type { FastifyInstance } from 'fastify';
import { decodeBase64InPlace } from '../../codec/base64.js';
import { InterndError } from '../../codec/errors.js';
import { EPOCH_HEADER, MEDIA_TYPES } from '../../codec/wire.js';
import type { Namespace } from '../../service/namespace.js';
import { JSON_TYPE, READS, type RouteContext, targetOf } from '../context.js';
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
  const bytes = Buffer.from(prefixBase64.replaceAll(' ', '+'));
  const length = decodeBase64InPlace(bytes, 0, bytes.length);
  if (length < 0) throw new InterndError('INVALID_ENCODING', 'prefixBase64 is not base64.');
  return new Uint8Array(bytes.subarray(0, length));
}

function percentDecode(escaped: string): Buffer {
  const toByte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  return Buffer.from(escaped.replaceAll('+', ' ').replace(/%([0-9a-f]{2})/gi, toByte), 'latin1');
}

/** A cursor names the last string shown, by its id, so it is short and no insert can shift it. */
function cursorFor(namespace: Namespace, id: number): string {
  return `${namespace.epoch}-${id}`;
}

function idOfCursor(namespace: Namespace, cursor: string | undefined): number | undefined {
  if (cursor === undefined || cursor === '') return undefined;
  const match = /^([0-9a-f]{32})-(\d{1,10})$/.exec(cursor);
  if (match?.[1] === namespace.epoch) return Number(match[2]);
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

export function stringRoutes(app: FastifyInstance, { service }: RouteContext): void {
  app.get<{ Params: { id: number } }>(
    '/v1/strings/:id',
    { schema: DESCRIBE_SCHEMA, config: READS },
    (request, reply) => {
      const { id } = request.params;
      const isRaw = request.headers.accept?.includes(MEDIA_TYPES.frames) === true;
      const describe = async (namespace: Namespace): Promise<string | Uint8Array> => {
        const isKnown = await namespace.has(id);
        reply.header(EPOCH_HEADER, namespace.epoch).header('vary', 'accept');
        if (!isKnown) {
          const message = `No string has id ${id}: "${namespace.name}" holds ${namespace.info.strings}.`;
          throw new InterndError('UNKNOWN_ID', message);
        }
        const answer = isRaw ? namespace.bytesOf(id) : (await namespace.describe(id)).answer;
        request.ticket.hold(answer.length);
        reply
          .type(isRaw ? MEDIA_TYPES.frames : JSON_TYPE)
          .header('x-content-type-options', 'nosniff');
        return answer;
      };
      return request.ticket.work(service.registry.use(targetOf(request), describe));
    },
  );

  app.get<{ Querystring: SearchQuery }>(
    '/v1/strings',
    { schema: SEARCH_SCHEMA, config: READS },
    (request, reply) => {
      const { limit, cursor } = request.query;
      const prefix = prefixOf(request.url, request.query);
      const search = async (namespace: Namespace): Promise<Buffer> => {
        const afterId = idOfCursor(namespace, cursor);
        const { answer, next } = await namespace.search({ prefix, afterId, limit });
        const tail = `],"next":${JSON.stringify(next === undefined ? null : cursorFor(namespace, next))}}`;
        request.ticket.hold(answer.length);
        reply.header(EPOCH_HEADER, namespace.epoch).type(JSON_TYPE);
        return Buffer.concat([
          Buffer.from('{"entries":['),
          answer as Uint8Array,
          Buffer.from(tail),
        ]);
      };
      return request.ticket.work(service.registry.use(targetOf(request), search));
    },
  );
}
