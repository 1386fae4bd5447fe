/* The parts of the route schemas that more than one route uses. They also make the OpenAPI file. */
import { ERROR_STATUS } from '../../wire/errors.js';
import { DEFAULT_NAMESPACE, MAX_ID, MEDIA_TYPES, NAMESPACE_PATTERN } from '../../wire/wire.js';

export type Schema = Record<string, unknown>;

/** All of `required` must be there, any of `optional` may be, and nothing else. */
export function object(
  required: Record<string, Schema>,
  optional: Record<string, Schema> = {},
): Schema {
  return {
    type: 'object',
    properties: { ...required, ...optional },
    required: Object.keys(required),
    additionalProperties: false,
  };
}

export function arrayOf(items: Schema): Schema {
  return { type: 'array', items };
}

export function orNull(schema: Schema): Schema {
  return { anyOf: [schema, { type: 'null' }] };
}

export function content(description: string, schemas: Record<string, Schema>): Schema {
  const entries = Object.entries(schemas).map(([type, schema]) => [type, { schema }]);
  return { description, content: Object.fromEntries(entries) as Schema };
}

export function json(description: string, schema: Schema): Schema {
  return content(description, { 'application/json': schema });
}

export const TEXT: Schema = { type: 'string' };
export const BINARY: Schema = { type: 'string', format: 'binary' };
export const COUNT: Schema = { type: 'integer', minimum: 0, maximum: Number.MAX_SAFE_INTEGER };
export const ID: Schema = { type: 'integer', minimum: 0, maximum: MAX_ID };

export const VALUE: Schema = {
  description: 'Text, or any bytes in base64.',
  anyOf: [TEXT, object({ base64: TEXT })],
};

export const NAME: Schema = { type: 'string', pattern: NAMESPACE_PATTERN.source };

export const LIMIT: Schema = {
  ...COUNT,
  type: ['integer', 'null'],
  description: 'Null is no limit.',
};

export const NAMESPACE = object({
  name: NAME,
  epoch: TEXT,
  strings: { ...COUNT, description: 'The ids given.' },
  deleted: { ...COUNT, description: 'How many of them are retired.' },
  bytes: COUNT,
  maxStrings: LIMIT,
  maxBytes: LIMIT,
});

export function inAllFormats(description: string, ...shapes: Schema[]): Schema {
  return content(description, {
    [MEDIA_TYPES.json]: { oneOf: shapes },
    [MEDIA_TYPES.lines]: { ...TEXT, description: 'One a line. A blank line is a missing cell.' },
    [MEDIA_TYPES.frames]: {
      ...BINARY,
      description: 'A little-endian u32 for an id; a u32 length, then the bytes, for a string.',
    },
  });
}

export function dataQuery(more: Record<string, Schema> = {}): Schema {
  return object({}, { namespace: { ...NAME, default: DEFAULT_NAMESPACE }, ...more });
}

const ERROR = object(
  {
    statusCode: { type: 'integer' },
    code: { type: 'string', enum: Object.keys(ERROR_STATUS) },
    error: TEXT,
    message: { ...TEXT, description: 'The cause, and the remedy.' },
  },
  { index: { ...COUNT, description: 'The element at fault, from 0.' } },
);

export function responses(successes: Record<number, Schema>): Schema {
  return {
    ...successes,
    '4xx': json('The request is refused.', ERROR),
    '5xx': json('The server could not do it. Sending it again is safe.', ERROR),
  };
}
