/** Every code that the service answers with, and its HTTP status. */
export const ERROR_STATUS = {
  INVALID_REQUEST: 400,
  INVALID_ENCODING: 400,
  EMPTY_STRING: 400,
  UNAUTHORIZED: 401,
  FORBIDDEN: 403,
  UNKNOWN_ID: 404,
  UNKNOWN_NAMESPACE: 404,
  UNKNOWN_ROUTE: 404,
  EPOCH_MISMATCH: 409,
  IMPORT_CONFLICT: 409,
  QUOTA_EXCEEDED: 409,
  NAMESPACE_EXISTS: 412,
  STRING_TOO_LONG: 413,
  BATCH_TOO_LARGE: 413,
  BODY_TOO_LARGE: 413,
  UNSUPPORTED_MEDIA_TYPE: 415,
  NAMESPACE_NOT_SERVED: 421,
  NOT_TEXT: 422,
  RATE_LIMITED: 429,
  INTERNAL_ERROR: 500,
  OVERLOADED: 503,
  STORAGE_UNAVAILABLE: 503,
  OUT_OF_MEMORY: 507,
  IDS_EXHAUSTED: 507,
} as const;

/** The codes that the client gives where it got no answer that it could use. */
export const CLIENT_ERROR_CODES = ['CONNECTION_FAILED', 'TIMEOUT', 'INVALID_RESPONSE'] as const;

/** The codes of a store that is opened in this process. */
export const LIBRARY_ERROR_CODES = ['STORE_IN_USE', 'STORE_CLOSED'] as const;

export type ErrorCode =
  keyof typeof ERROR_STATUS | (typeof CLIENT_ERROR_CODES | typeof LIBRARY_ERROR_CODES)[number];

export class InterndError extends Error {
  override readonly name = 'InterndError';
  /** Undefined for the client's own codes. */
  readonly statusCode: number | undefined;

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** The position, from 0, of the element at fault, where there is one. */
    readonly index?: number,
    /** For RATE_LIMITED: how long until the batch fits. Undefined if it never can. */
    readonly retryAfterSeconds?: number,
  ) {
    super(message);
    this.statusCode = (ERROR_STATUS as Partial<Record<ErrorCode, number>>)[code];
  }
}

export function invalidResponse(problem: string): InterndError {
  return new InterndError(
    'INVALID_RESPONSE',
    `${problem} Check that the URL is an internd server's.`,
  );
}

export function parseJson<T>(text: string): T {
  try {
    return JSON.parse(text) as T;
  } catch {
    throw invalidResponse('The answer is not JSON.');
  }
}

/** Restates an error about an element, for a caller that counts the elements otherwise. */
export function atIndex(error: unknown, indexOf: (index: number) => number): unknown {
  if (!(error instanceof InterndError) || error.index === undefined) return error;
  return new InterndError(error.code, error.message, indexOf(error.index), error.retryAfterSeconds);
}

export class MalformedChunkError extends Error {
  override readonly name = 'MalformedChunkError';
}

export function isCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof InterndError && error.code === code;
}

export function messageOf(error: unknown): string {
  // A connection tried on several addresses fails with no message of its own.
  const { message, errors } = Object(error) as { message?: unknown; errors?: unknown };
  if (!message && Array.isArray(errors)) return messageOf(errors[0]);
  return typeof message === 'string' ? message : String(error);
}

/** The `code` of a system error, such as ENOENT. */
export function systemCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
