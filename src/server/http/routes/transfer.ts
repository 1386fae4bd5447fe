import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Answer } from '../../../jobs/answer.js';
import { KIB } from '../../../allocators/primitives/heap.js';
import type { Pages } from '../../../store/engine.js';
import { MEDIA_TYPES, NDJSON } from '../../../wire/wire.js';
import type { Ticket } from '../admission.js';
import { streamBody } from '../body.js';
import {
  LISTS,
  type Named,
  READS,
  type RouteContext,
  stamp,
  targetOf,
  WRITES,
} from '../context.js';
import { maySee } from '../guard.js';
import { charsetOf } from '../media-type.js';
import {
  arrayOf,
  BINARY,
  content,
  COUNT,
  dataQuery,
  json,
  NAME,
  object,
  responses,
  TEXT,
} from '../schemas.js';

/** About what a transfer holds at a time, whatever its length. */
const TRANSFER_BYTES = 768 * KIB;

const ENTRIES = content(
  '{"id", "string"} on each line, in id order. A retired id has null, and a run of skipped ones a "count" too.',
  {
    [NDJSON]: TEXT,
  },
);

const EXPORT_SCHEMA = {
  operationId: 'export',
  tags: ['backup'],
  summary: 'Stream the strings, from an id on',
  querystring: dataQuery({
    from: { ...COUNT, default: 0 },
    deletes: {
      type: 'boolean',
      default: false,
      description: 'Start with {"deletes"} lines, for the deleted ids below `from`.',
    },
  }),
  response: responses({ 200: ENTRIES }),
};

const IMPORT_SCHEMA = {
  operationId: 'import',
  tags: ['backup'],
  summary: 'Load an export, keeping its ids',
  querystring: dataQuery(),
  rawBody: ENTRIES,
  response: responses({
    200: json('How many were not there before.', object({ imported: COUNT })),
  }),
};

const BACKUP_LIST_SCHEMA = {
  operationId: 'listBackup',
  tags: ['backup'],
  summary: 'The namespaces that a backup must have',
  response: responses({ 200: json('Their names.', object({ names: arrayOf(NAME) })) }),
};

const BACKUP_SCHEMA = {
  operationId: 'backUpNamespace',
  tags: ['backup'],
  summary: 'One namespace, as a file of a data directory',
  params: object({ name: NAME }),
  response: responses({ 200: content('The file.', { [MEDIA_TYPES.frames]: BINARY }) }),
};

/** The client gets its time for each page, not for the whole. */
async function* paced(ticket: Ticket, pages: AsyncGenerator<Answer>): AsyncGenerator<Answer> {
  for (let step; !(step = await ticket.work(pages.next())).done;) {
    ticket.keep(Math.max(TRANSFER_BYTES, step.value.length));
    yield step.value;
  }
}

/** Fastify would read a stream to its end even for HEAD, so that gets an empty one. */
async function stream(
  reply: FastifyReply,
  type: string,
  start: () => Promise<Pages>,
): Promise<Readable> {
  const { ticket, method } = reply.request;
  ticket.hold(TRANSFER_BYTES);
  const started = await ticket.work(start());
  stamp(reply, started).type(type);
  return Readable.from(method === 'HEAD' ? [] : paced(ticket, started.pages), {
    objectMode: false,
    highWaterMark: 0,
  });
}

export function transferRoutes(app: FastifyInstance, { engine }: RouteContext): void {
  app.get<{ Querystring: { from: number; deletes: boolean } }>(
    '/v1/export',
    { schema: EXPORT_SCHEMA, config: READS },
    (request, reply) =>
      stream(reply, NDJSON, () =>
        engine.export(targetOf(request), request.query.from, request.query.deletes),
      ),
  );

  app.get('/v1/backup', { schema: BACKUP_LIST_SCHEMA, config: LISTS }, async (request) => ({
    names: await request.ticket.work(engine.backupNames((name) => maySee(request, name))),
  }));

  app.get<Named>('/v1/backup/:name', { schema: BACKUP_SCHEMA, config: READS }, (request, reply) =>
    stream(reply, MEDIA_TYPES.frames, () => engine.backUp(targetOf(request, request.params.name))),
  );

  app.post('/v1/import', { schema: IMPORT_SCHEMA, config: WRITES }, async (request, reply) => {
    const { ticket } = request;
    const charset = charsetOf(request.headers['content-type']);
    ticket.hold(TRANSFER_BYTES);
    const result = await ticket.work(engine.import(targetOf(request), streamBody(ticket), charset));
    stamp(reply, result);
    return { imported: result.imported };
  });
}
