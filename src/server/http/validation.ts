import type { Ajv, ErrorObject, ValidateFunction } from 'ajv';
import type { FastifySchemaCompiler, FastifyServerOptions } from 'fastify';
import { InterndError } from '../../wire/errors.js';
import { requireDependency } from '../../wire/installed.js';

const PARTS: Partial<Record<string, string>> = {
  querystring: 'query parameter',
  params: 'path parameter',
  body: 'field',
};

const compilers = new Map<boolean, Ajv>();

/** Only what arrives as text is coerced. In a body, "10" is not 10. */
function compile(schema: object, coerceTypes: boolean): ValidateFunction {
  let ajv = compilers.get(coerceTypes);
  if (!ajv) {
    const loaded = requireDependency<{ Ajv: typeof Ajv }>('ajv');
    const formats = { int64: true } as const;
    ajv = new loaded.Ajv({ coerceTypes, useDefaults: true, allowUnionTypes: true, formats });
    ajv.addKeyword('x-omitempty');
    compilers.set(coerceTypes, ajv);
  }
  return ajv.compile(schema);
}

function explain(
  { instancePath, params, message }: ErrorObject,
  part: string,
  schema: object,
): string {
  const name = PARTS[part] ?? part;
  const known = Object.keys((schema as { properties?: object }).properties ?? {}).join(', ');
  if ('additionalProperty' in params) {
    return `There is no ${name} "${String(params.additionalProperty)}". This route takes: ${known}.`;
  }
  const allowed = 'allowedValues' in params ? `: ${String(params.allowedValues)}` : '';
  const subject = instancePath === '' ? part : `${name} "${instancePath.slice(1)}"`;
  return `The ${subject} ${message ?? 'is invalid'}${allowed}.`;
}

function hasInfinity(data: unknown): boolean {
  return Object.values(data ?? {}).some((value) => value === Infinity || value === -Infinity);
}

/** Compiles each schema when it is first needed, so that a start does not wait for all of them. */
const validatorCompiler: FastifySchemaCompiler<object> = ({ schema, httpPart = 'body' }) => {
  let validate: ValidateFunction | undefined;
  return (data: unknown) => {
    try {
      validate ??= compile(schema, httpPart !== 'body');
    } catch (error) {
      // Fastify would give the status 500 to whatever is thrown here.
      if (error instanceof InterndError) return { error };
      throw error;
    }
    // Ajv does not check what it has coerced to Infinity, until it is given that as a number.
    if ((validate(data) && (!hasInfinity(data) || validate(data))) || !validate.errors) return true;
    return {
      error: new InterndError('INVALID_REQUEST', explain(validate.errors[0], httpPart, schema)),
    };
  };
};

type Factories = NonNullable<FastifyServerOptions['schemaController']>['compilersFactory'];

/** Given these at its start, Fastify does not load its own. Its types admit only Ajv's validators. */
export const COMPILERS = {
  buildValidator: () => validatorCompiler,
  buildSerializer: () => () => JSON.stringify,
} as unknown as Factories;
