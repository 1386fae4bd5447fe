/*
 * The parts of the route schemas that more than one route uses. They also make the OpenAPI document,
 * from which clients are generated. So every object in a body is `named`, and none is a union:
 * generators turn `oneOf` into wrapper types, and some of those drop the nulls of an array.
 */
import { DEFAULT_NAMESPACE, MAX_ID, MEDIA_TYPES, NAMESPACE_PATTERN } from '../../wire/wire.js';

export type Schema = Record<string, unknown>;
type Fields = Record<string, Schema>;

/** The document lists the schema under this name, which becomes a type in generated clients. */
export function named(title: string, schema: Schema): Schema {
  return { title, ...schema };
}

export function described(description: string, schema: Schema): Schema {
  return { ...schema, description };
}

function openObject(required: Fields, optional: Fields): Schema {
  const names = Object.keys(required);
  return {
    type: 'object',
    properties: { ...required, ...optional },
    ...(names.length > 0 && { required: names }),
  };
}

/** Part of a request. All of `required` must be there, any of `optional` may be, and nothing else. */
export function object(required: Fields, optional: Fields = {}): Schema {
  return { ...openObject(required, optional), additionalProperties: false };
}

/** Part of a request, with exactly one of the fields. */
export function oneFieldOf(fields: Fields): Schema {
  return { ...object({}, fields), minProperties: 1, maxProperties: 1 };
}

/** Part of an answer. It allows other fields, so that a client still works with a later server. */
export function result(title: string, required: Fields, optional: Fields = {}): Schema {
  return named(title, openObject(required, optional));
}

export function arrayOf(items: Schema): Schema {
  return { type: 'array', items };
}

/** For a number, a string or a boolean. */
export function orNull(schema: Schema): Schema {
  return { ...schema, type: [schema.type, 'null'] };
}

/** Without this, a client from oapi-codegen sends null for a nullable field that its caller leaves out. */
function omittable(schema: Schema): Schema {
  return { ...schema, 'x-omitempty': true };
}

/** A body, in one or more media types. An example is of the first of them. */
export function content(description: string, schemas: Fields, example?: unknown): Schema {
  const entries = Object.entries(schemas).map(([type, schema], index) => [
    type,
    index === 0 && example !== undefined ? { schema, example } : { schema },
  ]);
  return { description, content: Object.fromEntries(entries) as Schema };
}

export function json(description: string, schema: Schema, example?: unknown): Schema {
  return content(description, { [MEDIA_TYPES.json]: schema }, example);
}

export const TEXT: Schema = { type: 'string' };
export const BINARY: Schema = { type: 'string', format: 'binary' };
export const FLAG: Schema = { type: 'boolean' };
export const NUMBER: Schema = { type: 'number', format: 'double' };
export const INTEGER: Schema = { type: 'integer', format: 'int64' };
export const COUNT: Schema = { ...INTEGER, minimum: 0, maximum: Number.MAX_SAFE_INTEGER };
export const ID: Schema = { ...INTEGER, minimum: 0, maximum: MAX_ID };

/** With `if` and no `type`, a validator checks it exactly, and a generated client takes plain strings. */
export const VALUE = named('Value', {
  description: 'A string, or {"base64": "..."} for any bytes. In an array, null is a missing cell.',
  if: { type: 'object' },
  then: named('Bytes', object({ base64: TEXT })),
  else: orNull(TEXT),
});

/** It is not a `VALUE`: a generated client may send null for a field of no type that is left out. */
export const ONE_STRING = described('One string. For bytes, use "strings".', TEXT);

export const VALUES = arrayOf(VALUE);
export const IDS = arrayOf(orNull(ID));

export const NAME: Schema = { type: 'string', pattern: NAMESPACE_PATTERN.source };

const LIMIT = described('Null is no limit.', orNull(COUNT));

const EXPIRE_AFTER = described('A string is kept this long after it was last interned.', {
  ...COUNT,
  minimum: 1,
});

const MAX_NEW = described('The most new strings that one node takes in any 60 seconds.', {
  ...COUNT,
  minimum: 1,
});

/** All that can be set on a namespace. Null turns a setting off. */
export const SETTINGS_FIELDS: Fields = {
  maxStrings: omittable(LIMIT),
  maxBytes: omittable(LIMIT),
  expireAfterSeconds: omittable(orNull(EXPIRE_AFTER)),
  maxNewPerMinute: omittable(orNull(MAX_NEW)),
};

/** The fields that a namespace has only while they are set. */
export const OPTIONAL_NAMESPACE_FIELDS: Fields = {
  expireAfterSeconds: EXPIRE_AFTER,
  maxNewPerMinute: MAX_NEW,
};

export const NAMESPACE_FIELDS: Fields = {
  name: NAME,
  epoch: described('It is new each time that the namespace is created.', TEXT),
  strings: described('The ids given.', COUNT),
  deleted: described('How many of them are retired.', COUNT),
  bytes: described('The size of the strings that are still there.', COUNT),
  maxStrings: LIMIT,
  maxBytes: LIMIT,
};

export const NAMESPACE = result('Namespace', NAMESPACE_FIELDS, OPTIONAL_NAMESPACE_FIELDS);

/** The parameters of a route that has a namespace in its path. */
export function nameInPath(example = DEFAULT_NAMESPACE): Schema {
  return object({ name: { ...NAME, examples: [example] } });
}

export function inAllFormats(description: string, schema: Schema, example?: unknown): Schema {
  const formats = {
    [MEDIA_TYPES.json]: schema,
    [MEDIA_TYPES.lines]: described('One a line. A blank line is a missing cell.', TEXT),
    [MEDIA_TYPES.frames]: described(
      'A little-endian u32 for an id; a u32 length, then the bytes, for a string.',
      BINARY,
    ),
  };
  return content(description, formats, example);
}

export function dataQuery(more: Fields = {}): Schema {
  return object({}, { namespace: { ...NAME, default: DEFAULT_NAMESPACE }, ...more });
}
