/* The error answers of an operation, as the OpenAPI document describes them. */
import { ERROR_STATUS } from '../../../wire/errors.js';
import { COUNT, described, json, named, result, type Schema, TEXT } from '../schemas.js';
import { HISTORY_OF_ANSWER, RETRY_AFTER, WWW_AUTHENTICATE } from './headers.js';

export type ServerErrorCode = keyof typeof ERROR_STATUS;

const ERRORS: Record<ServerErrorCode, [cause: string, headers?: Schema]> = {
  INVALID_REQUEST: ['The body, the query or a header has the wrong shape.'],
  INVALID_ENCODING: ['The text, base64, gzip or zstd is not valid.'],
  EMPTY_STRING: ['The server runs without --allow-empty.'],
  UNAUTHORIZED: ['The token is missing or wrong.', WWW_AUTHENTICATE],
  FORBIDDEN: ['The token lacks the access or the namespace, or the origin is another.'],
  UNKNOWN_ID: ['No string has the id.', HISTORY_OF_ANSWER],
  UNKNOWN_NAMESPACE: ['The namespace was never created, or was dropped.'],
  UNKNOWN_ROUTE: ['No route has that method and path.'],
  EPOCH_MISMATCH: ['The ids that you hold are of another epoch, or a restore has lost some.'],
  IMPORT_CONFLICT: ['An entry leaves a gap, or contradicts the namespace.'],
  QUOTA_EXCEEDED: ['It would pass a quota of the namespace, or --max-namespaces.'],
  NAMESPACE_EXISTS: ['The namespace exists, and the request has If-None-Match: *.'],
  STRING_TOO_LONG: ['A string is over --max-string-bytes.'],
  BATCH_TOO_LARGE: ['The batch is over --max-batch, or its answer would be too large.'],
  BODY_TOO_LARGE: ['The body is over its limit.'],
  UNSUPPORTED_MEDIA_TYPE: ['The type, the charset or the encoding is not one that is read.'],
  NAMESPACE_NOT_SERVED: ["The namespace is outside this node's --namespaces."],
  NOT_TEXT: ["One line of UTF-8 can't carry a string. Resolve it as JSON."],
  RATE_LIMITED: [
    'It would pass maxNewPerMinute. There is no Retry-After if the batch could never fit.',
    RETRY_AFTER,
  ],
  INTERNAL_ERROR: ["It is a bug. The server's log has the cause."],
  OVERLOADED: ['The server is busy, starting or stopping.', RETRY_AFTER],
  STORAGE_UNAVAILABLE: ['The disk or PostgreSQL is failing.', RETRY_AFTER],
  OUT_OF_MEMORY: ['The heap is full.'],
  IDS_EXHAUSTED: ['The namespace has given its last id.'],
};

const ERROR_BODY = result(
  'ErrorBody',
  {
    statusCode: { type: 'integer' },
    code: named('ErrorCode', { ...TEXT, enum: Object.keys(ERROR_STATUS) }),
    error: described('The name of the status.', TEXT),
    message: described('The cause, and the remedy.', TEXT),
  },
  { index: described('The element at fault, from 0.', COUNT) },
);

/** One answer for each status that the codes have. */
export function errorResponses(codes: readonly ServerErrorCode[]): Record<string, Schema> {
  const responses: Record<string, Schema> = {};
  for (const status of new Set(codes.map((code) => ERROR_STATUS[code]))) {
    const own = [...new Set(codes)].filter((code) => ERROR_STATUS[code] === status);
    const headers = own.flatMap((code) => Object.entries(ERRORS[code][1] ?? {}));
    responses[status] = {
      ...json(own.map((code) => `\`${code}\`: ${ERRORS[code][0]}`).join('\n\n'), ERROR_BODY),
      ...(headers.length > 0 && { headers: Object.fromEntries(headers) }),
      'x-error-codes': own,
    };
  }
  return {
    ...responses,
    '4XX': json('Any other refusal, such as `UNKNOWN_ROUTE` from an older server.', ERROR_BODY),
    '5XX': json('Any other failure of the server.', ERROR_BODY),
  };
}
