import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Limits } from '../wire/limits.js';
import { DELETED_HEADER, EPOCH_HEADER } from '../wire/wire.js';
import type { Recorder } from '../metrics/snapshot.js';
import type { Stamp } from '../store/namespace.js';
import type { Target } from '../store/registry.js';
import type { Service } from '../store/service.js';
import type { Permission } from './guard.js';
import type { Ticket } from './admission.js';
import type { Schema } from './schemas.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Set on the routes that `useTables`. */
    ticket: Ticket;
  }

  interface FastifyContextConfig {
    /** The default is `page`. */
    permission?: Permission;
    /** The route waits for the tables to load, and counts against the bound on requests. */
    usesTables?: boolean;
  }

  interface FastifySchema {
    /** Describes a body that the route reads itself, and so is not for the framework to check. */
    rawBody?: Schema;
  }
}

/** What every group of routes is given. */
export interface RouteContext {
  readonly service: Service;
  readonly recorder: Recorder;
  readonly limits: Limits & { readonly maxBodyBytes: number };
  readonly fail: (reply: FastifyReply, error: unknown) => void;
}

interface DataQuery {
  namespace: string;
}

export const READS = { permission: 'read', usesTables: true } as const;
export const WRITES = { permission: 'write', usesTables: true } as const;

export const JSON_TYPE = 'application/json; charset=utf-8';

export function targetOf(request: FastifyRequest): Target {
  const epoch = request.headers[EPOCH_HEADER] as string | undefined;
  return { name: (request.query as DataQuery).namespace, epoch: epoch === '' ? undefined : epoch };
}

export function stamp(reply: FastifyReply, { epoch, deleted }: Stamp): FastifyReply {
  return reply.header(EPOCH_HEADER, epoch).header(DELETED_HEADER, deleted);
}
