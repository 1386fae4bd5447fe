import type { FastifyInstance, FastifySchema } from 'fastify';
import { MAX_SEARCH_LIMIT } from '../../../store/search.js';
import { InterndError } from '../../../wire/errors.js';
import { MEDIA_TYPES } from '../../../wire/wire.js';
import { decodeBase64 } from '../base64.js';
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
  result,
  TEXT,
  VALUE,
} from '../schemas.js';

interface SearchQuery {
  prefix?: string;
  prefixBase64?: string;
  limit: number;
  cursor?: string;
}

const DESCRIBE_SCHEMA: FastifySchema = {
  operationId: 'getString',
  tags: ['strings'],
  summary: 'One string, in several forms',
  params: object({ id: { ...ID, examples: [0] } }),
  querystring: dataQuery(),
  errors: ['UNKNOWN_ID'],
  response: {
    200: content('The string. Its raw bytes, with "Accept: application/octet-stream".', {
      [MEDIA_TYPES.json]: result('StringInfo', {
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
  },
};

const SEARCH_SCHEMA: FastifySchema = {
  operationId: 'search',
  tags: ['strings'],
  summary: 'The strings that have a prefix, in byte order',
  querystring: dataQuery({
    prefix: { ...TEXT, examples: ['he'] },
    prefixBase64: { ...TEXT, description: 'In place of prefix, for any bytes.' },
    limit: { type: 'integer', minimum: 1, maximum: MAX_SEARCH_LIMIT, default: 100 },
    cursor: { ...TEXT, description: 'The `next` of the page before.' },
  }),
  errors: ['INVALID_ENCODING'],
  response: {
    200: json(
      'A page. It can be short of the limit and still have a next.',
      result('SearchPage', {
        entries: arrayOf(result('Entry', { id: ID, string: VALUE })),
        next: orNull(TEXT),
      }),
    ),
  },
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
  const bytes = decodeBase64(prefixBase64.replaceAll(' ', '+'));
  if (!bytes) throw new InterndError('INVALID_ENCODING', 'prefixBase64 is not base64.');
  return bytes;
}

function percentDecode(escaped: string): Buffer {
  const toByte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));
  return Buffer.from(escaped.replaceAll('+', ' ').replace(/%([0-9a-f]{2})/gi, toByte), 'latin1');
}

export function stringRoutes(app: FastifyInstance, { engine }: RouteContext): void {
  app.get<{ Params: { id: number } }>(
    '/v1/strings/:id',
    { schema: DESCRIBE_SCHEMA, config: READS },
    async (request, reply) => {
      const isRaw = request.headers.accept?.includes(MEDIA_TYPES.frames) === true;
      const { answer, ...seen } = await request.ticket.work(
        engine.describe(targetOf(request), request.params.id, isRaw),
      );
      stamp(reply, seen).header('vary', 'accept');
      if (answer instanceof InterndError) throw answer;
      request.ticket.keep(answer.length);
      reply
        .type(isRaw ? MEDIA_TYPES.frames : JSON_TYPE)
        .header('x-content-type-options', 'nosniff');
      return answer;
    },
  );

  app.get<{ Querystring: SearchQuery }>(
    '/v1/strings',
    { schema: SEARCH_SCHEMA, config: READS },
    async (request, reply) => {
      const { limit, cursor } = request.query;
      const prefix = prefixOf(request.url, request.query);
      const { answer, ...seen } = await request.ticket.work(
        engine.search(targetOf(request), { prefix, limit, cursor }),
      );
      request.ticket.keep(answer.length);
      stamp(reply, seen).type(JSON_TYPE);
      return answer;
    },
  );
}
