/* The lines that the server logs for the changes that requests make. They hold counts, and no string. */
import type { FastifyRequest } from 'fastify';
import type { Logger } from 'pino';
import { InterndError } from '../../wire/errors.js';
import type { NamespaceInfo } from '../../wire/wire.js';

/** Each event, and how the message of its line starts. */
const EVENTS = {
  settings: 'Setting up',
  delete: 'Deleting from',
  import: 'Importing into',
  compact: 'Compacting',
  skip: 'Skipping ids in',
  drop: 'Dropping',
} as const;

/** By these a client learns whether to create a namespace or to change it. Nothing has gone wrong. */
const EXISTENCE_CODES = ['UNKNOWN_NAMESPACE', 'NAMESPACE_EXISTS'];

type Counts = Record<string, number | boolean | null>;

export interface Change<T> {
  readonly event: keyof typeof EVENTS;
  readonly namespace: string;
  /** The figures for the line, from the result of the work. The type keeps strings out. */
  readonly counts: (result: T) => Counts;
}

/** Waits for the work, and logs how it ended. Work that failed may have been done in part. */
export type LogChange = <T>(
  request: FastifyRequest,
  work: Promise<T>,
  change: Change<T>,
) => Promise<T>;

/** The sizes and the settings of a namespace: all that it says of itself, but for its name and epoch. */
export function countsOf(info: NamespaceInfo | undefined): Counts {
  const entries = Object.entries(info ?? {}).filter(([, value]) => typeof value !== 'string');
  return Object.fromEntries<Counts[string]>(entries);
}

/** Creating a namespace, or changing its settings. */
export function settingsChange(namespace: string): Change<{ info: NamespaceInfo; isNew: boolean }> {
  return {
    event: 'settings',
    namespace,
    counts: ({ info, isNew }) => ({ created: isNew, ...countsOf(info) }),
  };
}

export function changeLog(logger: Logger): LogChange {
  return async (request, work, { event, namespace, counts }) => {
    const startMs = performance.now();
    const fields = { event, namespace, token: request.token?.name };
    const subject = `${EVENTS[event]} the namespace "${namespace}"`;
    try {
      const result = await work;
      const ms = Math.round(performance.now() - startMs);
      logger.info({ ...fields, ...counts(result), ms }, `${subject} is done.`);
      return result;
    } catch (error) {
      // An error's message may quote the request.
      const code = error instanceof InterndError ? error.code : 'INTERNAL_ERROR';
      const isFindingOut = event === 'settings' && EXISTENCE_CODES.includes(code);
      logger[isFindingOut ? 'debug' : 'warn']({ ...fields, code }, `${subject} failed.`);
      throw error;
    }
  };
}
