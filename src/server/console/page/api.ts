export interface Durations {
  counts: number[];
}

export interface NamespaceStats {
  name: string;
  strings: number;
  deleted: number;
  reclaimableBytes: number;
  bytes: number;
  maxStrings: number | null;
  maxBytes: number | null;
  halted: boolean;
}

export type Role = 'table' | 'scratch' | 'pages';
export type Amount = 'liveBytes' | 'reservedBytes' | 'leakedBytes' | 'leakedAllocations';

/** The part of `/v1/stats` that the page shows. */
export interface Stats {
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
  requests: (Durations & { route: string; status: number })[];
}

const TOKEN_KEY = 'internd-token';
const TIMEOUT_MS = 10_000;

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function hasToken(): boolean {
  return sessionStorage.getItem(TOKEN_KEY) !== null;
}

export function setToken(token: string): void {
  // A header can't carry anything else, and no server has such a token.
  sessionStorage.setItem(TOKEN_KEY, token.trim().replace(/[^!-~]/g, '?'));
}

/** Paths are relative, so the page also works under a proxy's prefix. */
export async function call<T>(path: string, body?: object): Promise<T> {
  const response = await fetch(path, {
    method: body ? 'POST' : 'GET',
    body: body && JSON.stringify(body),
    headers: {
      ...(body && { 'content-type': 'application/json' }),
      ...(hasToken() && { authorization: `Bearer ${sessionStorage.getItem(TOKEN_KEY)}` }),
    },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const answer = (await response.json()) as T & { message: string };
  if (!response.ok) throw new Refusal(response.status, answer.message);
  return answer;
}
