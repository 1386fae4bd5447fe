import type { FastifyInstance, FastifyReply, FastifyRequest, FastifySchema } from 'fastify';
import type { BatchResult } from '../../../store/requests.js';
import type { OnQuota } from '../../../table/staging.js';
import { CREATED_HEADER, type Format, MEDIA_TYPES, type Operation } from '../../../wire/wire.js';
import { readBody } from '../body.js';
import { JSON_TYPE, READS, type RouteContext, stamp, targetOf, WRITES } from '../context.js';
import { mediaTypeOf, sniffFormat } from '../media-type.js';
import {
  arrayOf,
  COUNT,
  dataQuery,
  ID,
  inAllFormats,
  object,
  orNull,
  responses,
  type Schema,
  VALUE,
} from '../schemas.js';

const ANSWER_TYPES: Record<Format, string> = {
  json: JSON_TYPE,
  lines: `${MEDIA_TYPES.lines}; charset=utf-8`,
  frames: MEDIA_TYPES.frames,
};

function idsAnswer(more: Record<string, Schema>): Schema {
  const shapes = [{ ids: arrayOf(orNull(ID)) }, { id: orNull(ID) }] as Record<string, Schema>[];
  return inAllFormats('The ids, in order.', ...shapes.map((each) => object({ ...each, ...more })));
}

const STRINGS_BODY = inAllFormats(
  'The strings.',
  { ...object({ strings: arrayOf(orNull(VALUE)) }), examples: [{ strings: ['hello', 'goodbye'] }] },
  object({ string: VALUE }),
);

const SCHEMAS: Record<Operation, FastifySchema> = {
  intern: {
    summary: 'Get the id of each string, making one where there is none',
    querystring: dataQuery({
      onQuota: { type: 'string', enum: ['error', 'null'], default: 'error' },
    }),
    rawBody: STRINGS_BODY,
    response: responses({ 200: idsAnswer({ created: COUNT }) }),
  },
  lookup: {
    summary: 'Get the id of each string that has one',
    querystring: dataQuery(),
    rawBody: STRINGS_BODY,
    response: responses({ 200: idsAnswer({}) }),
  },
  resolve: {
    summary: 'Get the string of each id',
    querystring: dataQuery(),
    rawBody: inAllFormats('The ids.', object({ ids: arrayOf(orNull(ID)) }), object({ id: ID })),
    response: responses({
      200: inAllFormats(
        'The strings, in order.',
        object({ strings: arrayOf(orNull(VALUE)) }),
        object({ string: orNull(VALUE) }),
      ),
    }),
  },
};

function send(
  reply: FastifyReply,
  operation: Operation,
  format: Format,
  result: BatchResult,
): void {
  reply.request.ticket.keep(result.answer.length);
  if (operation === 'intern' && format !== 'json') reply.header(CREATED_HEADER, result.created);
  void stamp(reply, result).type(ANSWER_TYPES[format]).send(result.answer);
}

function handler({ engine, limits, fail }: RouteContext, operation: Operation) {
  return (request: FastifyRequest, reply: FastifyReply): void => {
    const { format: declared, charset } = mediaTypeOf(request.headers['content-type']);
    const { onQuota = 'error' } = request.query as { onQuota?: OnQuota };
    const onError = (error: unknown): void => fail(reply, error);
    const onBody = (body: Buffer): void => {
      try {
        const format = declared ?? sniffFormat(body);
        const answer = engine.batch(targetOf(request), {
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
