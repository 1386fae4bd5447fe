/*
 * Makes the OpenAPI document from the routes. A route states only what is its own. The headers and
 * the errors that come with a token, a body or a namespace are added here, so none can forget them.
 */
import type { FastifyContextConfig, FastifySchema } from 'fastify';
import { json, type Schema } from '../schemas.js';
import { errorResponses, type ServerErrorCode } from './errors.js';
import { HISTORY_OF_ANSWER, HISTORY_OF_REQUEST, OF_BODY } from './headers.js';

export interface DescribedRoute {
  readonly method: string;
  readonly url: string;
  readonly schema: FastifySchema;
  readonly config: FastifyContextConfig;
}

interface ObjectSchema {
  readonly properties?: Record<string, Schema>;
  readonly required?: string[];
}

const INTRODUCTION = `Strings in, dense ids that never change out.

A caller that keeps ids should send back the Internd-Epoch, Internd-Timeline and Internd-Deleted of its latest answer. After a drop or a restore it then gets EPOCH_MISMATCH, and never another id for the same string.

The examples work on a new server, in the order in which they stand here.`;

function propertiesOf(schema: unknown): Record<string, Schema> {
  return (schema as ObjectSchema | undefined)?.properties ?? {};
}

function hasNamespace({ schema }: DescribedRoute): boolean {
  return 'namespace' in propertiesOf(schema.querystring) || 'name' in propertiesOf(schema.params);
}

function checksHistory(route: DescribedRoute): boolean {
  return hasNamespace(route) && !route.schema.ignoresHistory;
}

function bodyOf({ schema }: DescribedRoute): Schema | undefined {
  if (schema.rawBody) return { ...schema.rawBody, required: true };
  if (!schema.body) return undefined;
  const { examples, ...body } = schema.body as Schema & { examples?: unknown[] };
  return { ...json('JSON.', body, examples?.[0]), required: 'required' in body };
}

function parametersOf(route: DescribedRoute): Schema[] {
  const inUrl = (place: string, object: unknown): Schema[] =>
    Object.entries(propertiesOf(object)).map(([name, { description, examples, ...schema }]) => ({
      name,
      in: place,
      required: (object as ObjectSchema).required?.includes(name) ?? false,
      description,
      example: (examples as unknown[] | undefined)?.[0],
      schema,
    }));
  const headers = {
    ...(checksHistory(route) && HISTORY_OF_REQUEST),
    ...(bodyOf(route) && OF_BODY),
  };
  return [
    ...inUrl('path', route.schema.params),
    ...inUrl('query', route.schema.querystring),
    ...Object.entries(headers).map(([name, header]) => ({ name, in: 'header', ...header })),
    ...inUrl('header', route.schema.headers),
  ];
}

function errorsOf(route: DescribedRoute): ServerErrorCode[] {
  const { config, schema } = route;
  const codes: ServerErrorCode[] = ['INVALID_REQUEST', 'INTERNAL_ERROR', ...(schema.errors ?? [])];
  if (config.permission !== 'anyone') codes.push('UNAUTHORIZED', 'FORBIDDEN');
  if (config.usesTables) codes.push('OVERLOADED', 'STORAGE_UNAVAILABLE', 'OUT_OF_MEMORY');
  if (hasNamespace(route)) codes.push('UNKNOWN_NAMESPACE', 'NAMESPACE_NOT_SERVED');
  if (checksHistory(route)) codes.push('EPOCH_MISMATCH');
  if (bodyOf(route)) codes.push('INVALID_ENCODING', 'BODY_TOO_LARGE', 'UNSUPPORTED_MEDIA_TYPE');
  return codes;
}

function successesOf(route: DescribedRoute): Record<string, Schema> {
  const successes = Object.entries(route.schema.response as Record<string, Schema>);
  return Object.fromEntries(
    successes.map(([status, success]) => {
      if (!hasNamespace(route) || status === '204') return [status, success];
      const headers = { ...HISTORY_OF_ANSWER, ...(success.headers as Schema | undefined) };
      return [status, { ...success, headers }];
    }),
  );
}

function operationOf(route: DescribedRoute): Schema {
  const { operationId, tags, summary } = route.schema;
  const { permission } = route.config;
  const access =
    permission === 'anyone'
      ? { description: 'It needs no token.', security: [] }
      : {
          description: `On a server with tokens, it needs ${permission} access.`,
          'x-access': permission,
        };
  return {
    operationId,
    tags,
    summary,
    ...access,
    parameters: parametersOf(route),
    requestBody: bodyOf(route),
    responses: { ...successesOf(route), ...errorResponses(errorsOf(route)) },
  };
}

/** Copies `value`, with each named schema moved into `schemas`, and a reference in its place. */
function withReferences(value: unknown, schemas: Record<string, unknown>): unknown {
  if (Array.isArray(value)) return value.map((each) => withReferences(each, schemas));
  if (typeof value !== 'object' || value === null) return value;
  const copy = Object.fromEntries(
    Object.entries(value).map(([key, each]) => [key, withReferences(each, schemas)]),
  );
  const { title } = copy;
  if (typeof title !== 'string') return copy;
  if (JSON.stringify((schemas[title] ??= copy)) !== JSON.stringify(copy))
    throw new Error(`Two different schemas are named ${title}.`);
  return { $ref: `#/components/schemas/${title}` };
}

export function buildDocument(routes: readonly DescribedRoute[], version: string): Schema {
  const paths: Record<string, Schema> = {};
  const schemas = {};
  for (const route of routes) {
    const operations = (paths[route.url.replace(/:(\w+)/g, '{$1}')] ??= {});
    operations[route.method.toLowerCase()] = withReferences(operationOf(route), schemas);
  }
  return {
    openapi: '3.1.0',
    info: { title: 'internd', version, description: INTRODUCTION },
    security: [{ token: [] }, {}],
    paths,
    components: { schemas, securitySchemes: { token: { type: 'http', scheme: 'bearer' } } },
  };
}
