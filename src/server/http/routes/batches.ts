import type { FastifyInstance, FastifyReply, FastifyRequest, FastifySchema } from 'fastify';
import type { BatchResult } from '../../../store/requests.js';
import type { OnQuota } from '../../../table/staging.js';
import { CREATED_HEADER, type Format, MEDIA_TYPES, type Operation } from '../../../wire/wire.js';
import { AutoCreator } from '../auto-create.js';
import { readBody } from '../body.js';
import { JSON_TYPE, READS, type RouteContext, stamp, targetOf, WRITES } from '../context.js';
import { mediaTypeOf, sniffFormat } from '../media-type.js';
import {
  COUNT,
  dataQuery,
  described,
  ID,
  IDS,
  inAllFormats,
  named,
  ONE_STRING,
  oneFieldOf,
  orNull,
  result,
  TEXT,
  VALUE,
  VALUES,
} from '../schemas.js';

const ANSWER_TYPES: Record<Format, string> = {
  json: JSON_TYPE,
  lines: `${MEDIA_TYPES.lines}; charset=utf-8`,
  frames: MEDIA_TYPES.frames,
};

const ID_FIELDS = {
  ids: described('For a request that has "strings".', IDS),
  id: described('For a request that has "string".', orNull(ID)),
};

const CREATED = described('How many of the strings were new.', COUNT);

const STRINGS_BODY = inAllFormats(
  'The strings.',
  named('StringsRequest', oneFieldOf({ strings: VALUES, string: ONE_STRING })),
  { strings: ['hello', 'goodbye'] },
);

const SCHEMAS: Record<Operation, FastifySchema> = {
  intern: {
    summary: 'Get the id of each string, making one where there is none',
    querystring: dataQuery({
      onQuota: {
        ...TEXT,
        enum: ['error', 'null'],
        default: 'error',
        description:
          'With "null", the strings that a quota or the rate limit has no room for answer null.',
      },
    }),
    rawBody: STRINGS_BODY,
    errors: [
      'EMPTY_STRING',
      'STRING_TOO_LONG',
      'BATCH_TOO_LARGE',
      'QUOTA_EXCEEDED',
      'RATE_LIMITED',
      'IDS_EXHAUSTED',
    ],
    response: {
      200: {
        ...inAllFormats(
          'The ids, in order.',
          result('InternResult', { created: CREATED }, ID_FIELDS),
        ),
        headers: {
          'Internd-Created': { description: 'Outside JSON: how many were new.', schema: COUNT },
        },
      },
    },
  },
  lookup: {
    summary: 'Get the id of each string that has one',
    querystring: dataQuery(),
    rawBody: STRINGS_BODY,
    errors: ['EMPTY_STRING', 'STRING_TOO_LONG', 'BATCH_TOO_LARGE'],
    response: { 200: inAllFormats('The ids, in order.', result('LookupResult', {}, ID_FIELDS)) },
  },
  resolve: {
    summary: 'Get the string of each id',
    querystring: dataQuery(),
    rawBody: inAllFormats('The ids.', named('IdsRequest', oneFieldOf({ ids: IDS, id: ID })), {
      ids: [0, 1],
    }),
    errors: ['BATCH_TOO_LARGE', 'NOT_TEXT'],
    response: {
      200: inAllFormats(
        'The strings, in order.',
        result('ResolveResult', {}, { strings: VALUES, string: VALUE }),
      ),
    },
  },
};

function send(reply: FastifyReply, operation: Operation, format: Format, batch: BatchResult): void {
  reply.request.ticket.keep(batch.answer.length);
  if (operation === 'intern' && format !== 'json') reply.header(CREATED_HEADER, batch.created);
  void stamp(reply, batch).type(ANSWER_TYPES[format]).send(batch.answer);
}

function handler(context: RouteContext, operation: Operation) {
  const { limits, fail } = context;
  const creator = new AutoCreator(context);
  return (request: FastifyRequest, reply: FastifyReply): void => {
    const { format: declared, charset } = mediaTypeOf(request.headers['content-type']);
    const { onQuota = 'error' } = request.query as { onQuota?: OnQuota };
    const onError = (error: unknown): void => fail(reply, error);
    const onBody = (body: Buffer): void => {
      try {
        const format = declared ?? sniffFormat(body);
        const answer = creator.batch(request, targetOf(request), {
          operation,
          format,
          charset,
          onQuota,
          body,
        });
        if (!(answer instanceof Promise)) {
          request.ticket.check(answer.answer.length);
          return send(reply, operation, format, answer);
        }
        request.ticket
          .work(answer)
          .then((late) => send(reply, operation, format, late))
          .catch(onError);
      } catch (error) {
        onError(error);
      }
    };
    readBody(request.ticket, limits.maxBodyBytes, onBody, onError);
  };
}

export function batchRoutes(app: FastifyInstance, context: RouteContext): void {
  for (const operation of ['intern', 'lookup', 'resolve'] as const) {
    const schema = { operationId: operation, tags: ['strings'], ...SCHEMAS[operation] };
    const config = operation === 'intern' ? WRITES : READS;
    app.post(`/v1/${operation}`, { schema, config }, handler(context, operation));
  }
}
