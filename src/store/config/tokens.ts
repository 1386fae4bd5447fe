/* Who may do what, and the file that says so. No message here repeats any of a file's text but a name. */
import { createHash } from 'node:crypto';
import { toUtf8 } from '../../wire/text/encoding.js';
import { isGlob, NamespaceFilter } from '../../wire/namespace-filter.js';
import { messageOf } from '../../wire/errors.js';
import { type NamespaceSettings, SETTING_NAMES } from '../../wire/wire.js';
import { checkSettings } from '../requests.js';
import { isTokenText } from './access.js';

/** Each allows all that those before it do. */
export const ACCESS_LEVELS = ['read', 'write', 'admin'] as const;
export type AccessLevel = (typeof ACCESS_LEVELS)[number];

const FIELDS = ['name', 'token', 'sha256', 'access', 'namespaces', 'create'];

export interface Token {
  readonly name: string;
  readonly access: AccessLevel;
  /** Undefined for all of them. */
  readonly namespaces?: NamespaceFilter;
  /** If it is given, an intern creates a missing namespace, with these settings. */
  readonly create?: Partial<NamespaceSettings>;
}

/** By their digests. The time to find a digest tells nothing of a token. */
export type Tokens = ReadonlyMap<string, Token>;

export function digestOf(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}

/** Those of --token and --read-token. */
export function givenTokens({ token, readToken }: { token?: string; readToken?: string }): Tokens {
  const tokens = new Map<string, Token>();
  if (token !== undefined) tokens.set(digestOf(token), { name: '--token', access: 'admin' });
  if (readToken !== undefined)
    tokens.set(digestOf(readToken), { name: '--read-token', access: 'read' });
  return tokens;
}

function parseCreate(
  create: unknown,
  access: AccessLevel,
  refuse: (problem: string) => Error,
): Token['create'] {
  if (create === undefined) return undefined;
  if (access === 'read') throw refuse('has "create", which needs an "access" of write or admin');
  const names: readonly string[] = SETTING_NAMES;
  const isObject = typeof create === 'object' && create !== null && !Array.isArray(create);
  if (!isObject || !Object.keys(create).every((name) => names.includes(name)))
    throw refuse(`needs a "create" like {"maxStrings": 1000}, with any of ${names.join(', ')}`);
  try {
    checkSettings(create);
  } catch (error) {
    throw refuse(`has a wrong "create": ${messageOf(error).replace(/\.$/, '')}`);
  }
  return create;
}

function parseEntry(entry: unknown, index: number): [string, Token] {
  const refuse = (problem: string): Error => new Error(`token ${index + 1} ${problem}`);
  const fields = (entry ?? {}) as Record<string, unknown>;
  const { name, token, sha256, namespaces } = fields;
  const access = ACCESS_LEVELS.find((level) => level === fields.access);
  // A misspelt field must not leave a token with more than was meant.
  if (!Object.keys(fields).every((field) => FIELDS.includes(field)))
    throw refuse(`has a field that is none of ${FIELDS.join(', ')}`);
  if (typeof name !== 'string' || !/^[^\p{Cc}]{1,100}$/u.test(name)) throw refuse('needs a "name"');
  if (!access) throw refuse('needs an "access" of read, write or admin');
  if (!Array.isArray(namespaces) || !namespaces.every(isGlob))
    throw refuse('needs "namespaces", like ["ads-*"], or ["*"] for all');
  const isDigest =
    typeof sha256 === 'string' && /^[0-9a-f]{64}$/i.test(sha256) && token === undefined;
  const digest = isDigest
    ? sha256.toLowerCase()
    : isTokenText(token) && sha256 === undefined
      ? digestOf(token)
      : undefined;
  // An unset variable hashes to this, and so would a request with no token.
  if (digest === undefined || digest === digestOf(''))
    throw refuse(
      'needs either a "token" of printable ASCII with no spaces, or its "sha256" in hexadecimal',
    );
  const filter = namespaces.includes('*') ? undefined : new NamespaceFilter(namespaces as string[]);
  const create = parseCreate(fields.create, access, refuse);
  return [digest, { name, access, namespaces: filter, create }];
}

function entriesOf(bytes: Uint8Array): unknown {
  try {
    return (JSON.parse(Buffer.from(toUtf8(bytes, undefined)).toString()) as { tokens?: unknown })
      .tokens;
  } catch {
    // The parser's own message quotes the text.
    return undefined;
  }
}

export function parseTokens(bytes: Uint8Array, given: Tokens): Tokens {
  const entries = entriesOf(bytes);
  if (!Array.isArray(entries)) throw new Error('it is not JSON like {"tokens": [...]}');
  const tokens = new Map([...given, ...entries.map(parseEntry)]);
  if (tokens.size < given.size + entries.length)
    throw new Error('it has one token twice, or one that a flag gives');
  return tokens;
}
