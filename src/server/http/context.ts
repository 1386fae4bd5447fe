import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Token } from '../../store/config/tokens.js';
import type { Recorder } from '../metrics/snapshot.js';
import type { Engine } from '../../store/engine.js';
import type { Target } from '../../store/registry.js';
import type { Seen, Stamp } from '../../store/requests.js';
import { InterndError } from '../../wire/errors.js';
import type { Limits } from '../../wire/limits.js';
import { parsePositions } from '../../wire/timeline.js';
import {
  DELETED_HEADER,
  EPOCH_HEADER,
  EXPIRE_AFTER_HEADER,
  type NamespaceInfo,
  TIMELINE_HEADER,
} from '../../wire/wire.js';
import type { Ticket } from './admission.js';
import type { LogChange } from './change-log.js';
import type { Guard, Rule } from './guard.js';
import type { ServerErrorCode } from './openapi/errors.js';
import type { Schema } from './schemas.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Set on the routes that `useTables`. */
    ticket: Ticket;
    /** Undefined on a server that takes no tokens. */
    token: Token | undefined;
  }

  interface FastifyContextConfig extends Rule {
    /** The route waits for the tables to load, and counts against the bound on requests. */
    usesTables?: boolean;
  }

  interface FastifySchema {
    /** Describes a body that the route reads itself, and so is not for the framework to check. */
    rawBody?: Schema;
    /** The route's own errors. openapi/document.ts adds those that every route of its kind has. */
    errors?: readonly ServerErrorCode[];
    /** The route is about a namespace, but does not call `targetOf`, which checks the caller's history. */
    ignoresHistory?: boolean;
  }
}

/** What every group of routes is given. */
export interface RouteContext {
  readonly engine: Engine;
  readonly recorder: Recorder;
  readonly limits: Limits & { readonly maxBodyBytes: number };
  readonly fail: (reply: FastifyReply, error: unknown) => void;
  /** Every request has passed it. A route that waits long calls it again. */
  readonly guard: Guard;
  /** Every route that needs admin access logs its work with this. */
  readonly logChange: LogChange;
  /** Throws unless a load balancer should send requests here. */
  readonly checkReady: () => void;
}

interface DataQuery {
  namespace: string;
}

export const READS = { permission: 'read', usesTables: true } as const;
export const WRITES = { permission: 'write', usesTables: true } as const;

export const ADMINISTERS = { permission: 'admin', usesTables: true } as const;
export const LISTS = { ...READS, filtersItself: true } as const;

export const JSON_TYPE = 'application/json; charset=utf-8';

function seenIn(headers: FastifyRequest['headers']): Seen | undefined {
  const timeline = headers[TIMELINE_HEADER] as string | undefined;
  if (timeline === undefined) return undefined;
  const positions = parsePositions(timeline);
  const deleted = Number(headers[DELETED_HEADER] ?? 0);
  if (positions && Number.isSafeInteger(deleted)) return { positions, deleted };
  throw new InterndError(
    'INVALID_REQUEST',
    'Send Internd-Timeline and Internd-Deleted as an answer had them.',
  );
}

/** The namespace is the one in the query, unless the route has it in its path. */
export function targetOf(
  { headers, query }: FastifyRequest,
  name = (query as DataQuery).namespace,
): Target {
  return {
    name,
    epoch: (headers[EPOCH_HEADER] as string | undefined) || undefined,
    seen: seenIn(headers),
  };
}

export function stamp(
  reply: FastifyReply,
  { epoch, deleted, timelines, expireAfterSeconds }: Stamp,
): FastifyReply {
  if (expireAfterSeconds !== null) reply.header(EXPIRE_AFTER_HEADER, expireAfterSeconds);
  return reply
    .header(EPOCH_HEADER, epoch)
    .header(DELETED_HEADER, deleted)
    .header(TIMELINE_HEADER, timelines.header);
}

/** For the routes that have a namespace in their path. */
export interface Named {
  Params: { name: string };
}

/** Answers with the namespace, once the work on it is done. */
export async function sendInfo(
  reply: FastifyReply,
  work: Promise<Stamp & { info: NamespaceInfo; isNew?: boolean }>,
): Promise<NamespaceInfo> {
  const result = await reply.request.ticket.work(work);
  stamp(reply, result).code(result.isNew ? 201 : 200);
  return result.info;
}
