/* Calls to the server, and the parts of its answers that the page uses. */

export interface NamespaceStats {
  name: string;
  epoch: string;
  /** The ids given, with those that were deleted since. */
  strings: number;
  deleted: number;
  reclaimableBytes: number;
  bytes: number;
  maxStrings: number | null;
  maxBytes: number | null;
  expireAfterSeconds?: number | null;
  maxNewPerMinute?: number | null;
  halted: boolean;
}

export type Role = 'table' | 'scratch' | 'pages';
export type Amount = 'liveBytes' | 'reservedBytes' | 'leakedBytes' | 'leakedAllocations';

/** The answer of `/v1/stats`. */
export interface Stats {
  /** The caller's token. Null on a server that takes none. */
  token: { name: string; access: 'read' | 'write' | 'admin'; mayCreate?: true } | null;
  /** While the server loads its tables, `namespaces` is empty. */
  loading: boolean;
  startedAt: string;
  uptimeSeconds: number;
  residentBytes: number;
  heap: { usedBytes: number; limitBytes: number; tableLimitBytes: number };
  allocators: ({ allocator: string; role: Role } & Record<Amount, number>)[];
  locks: { lock: string; contended: number }[];
  queue: { workers: number };
  storage: { available: boolean };
  strings: Record<'intern' | 'lookup' | 'resolve' | 'created', number>;
  namespaces: NamespaceStats[];
  bucketBoundsSeconds: number[];
  requests: { route: string; status: number; counts: number[] }[];
}

export interface Entry {
  id: number;
  string: string | { base64: string } | null;
}

const TOKEN_KEY = 'internd-token';
const TIMEOUT_SECONDS = 10;

/** A call that failed. Its message is fit to show, and `code` is the server's, if it answered. */
export class CallError extends Error {
  constructor(
    message: string,
    readonly code?: string,
  ) {
    super(message);
  }
}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

export function keepToken(token: string): void {
  // A header can carry only printable ASCII, and no server has a token with anything else.
  sessionStorage.setItem(TOKEN_KEY, token.trim().replace(/[^!-~]/g, '?'));
}

export function forgetToken(): void {
  sessionStorage.removeItem(TOKEN_KEY);
}

/** Undefined for a body that is no JSON object, such as a proxy's error page. */
function parseObject(text: string): { code?: unknown; message?: unknown } | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

async function send(path: string, request: RequestInit): Promise<[Response, string]> {
  const signal = AbortSignal.timeout(TIMEOUT_SECONDS * 1000);
  try {
    const response = await fetch(path, { ...request, signal });
    return [response, await response.text()];
  } catch {
    throw new CallError(
      signal.aborted
        ? `The server did not answer within ${TIMEOUT_SECONDS} seconds.`
        : "The server can't be reached.",
    );
  }
}

/**
 * Paths are relative, so the page also works under a proxy's prefix. With `epoch`, the server
 * refuses the call if the namespace has been dropped and created again.
 */
export async function call<T>(
  path: string,
  { body, epoch }: { body?: object; epoch?: string } = {},
): Promise<T & { epoch?: string }> {
  const [{ ok, status, headers }, text] = await send(path, {
    method: body ? 'POST' : 'GET',
    body: body && JSON.stringify(body),
    headers: {
      ...(body && { 'content-type': 'application/json' }),
      ...(epoch && { 'internd-epoch': epoch }),
      ...(hasToken() && { authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` }),
    },
  });
  const answer = parseObject(text);
  if (ok && answer) return { ...(answer as T), epoch: headers.get('internd-epoch') ?? undefined };
  if (typeof answer?.code === 'string' && typeof answer.message === 'string')
    throw new CallError(answer.message, answer.code);
  throw new CallError(
    `The server can't be reached: a proxy answered in its place, with status ${status}.`,
  );
}
