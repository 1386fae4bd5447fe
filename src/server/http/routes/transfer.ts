import { Readable } from 'node:stream';
import type { FastifyInstance, FastifyReply, FastifySchema } from 'fastify';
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
  nameInPath,
  result,
} from '../schemas.js';

/** About what a transfer holds at a time, whatever its length. */
const TRANSFER_BYTES = 768 * KIB;

const ENTRIES =
  '{"id", "string"} on each line, in id order. A retired id has null, and a run of skipped ones a "count" too.';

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
  response: { 200: content(ENTRIES, { [NDJSON]: BINARY }) },
};

const IMPORT_SCHEMA: FastifySchema = {
  operationId: 'import',
  tags: ['backup'],
  summary: 'Load an export, keeping its ids',
  querystring: dataQuery(),
  rawBody: content(ENTRIES, { [NDJSON]: BINARY }, '{"id": 0, "string": "hello"}\n'),
  errors: [
    'IMPORT_CONFLICT',
    'EMPTY_STRING',
    'STRING_TOO_LONG',
    'QUOTA_EXCEEDED',
    'RATE_LIMITED',
    'IDS_EXHAUSTED',
  ],
  response: {
    200: json('How many were not there before.', result('ImportResult', { imported: COUNT })),
  },
};

const BACKUP_LIST_SCHEMA: FastifySchema = {
  operationId: 'listBackup',
  tags: ['backup'],
  summary: 'The namespaces that a backup must have',
  errors: ['NAMESPACE_NOT_SERVED'],
  response: { 200: json('Their names.', result('BackupList', { names: arrayOf(NAME) })) },
};

const BACKUP_SCHEMA = {
  operationId: 'backUpNamespace',
  tags: ['backup'],
  summary: 'One namespace, as a file of a data directory',
  params: nameInPath(),
  response: { 200: content('The file.', { [MEDIA_TYPES.frames]: BINARY }) },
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

export function transferRoutes(app: FastifyInstance, { engine, logChange }: RouteContext): void {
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
    const target = targetOf(request);
    const work = logChange(request, engine.import(target, streamBody(ticket), charset), {
      event: 'import',
      namespace: target.name,
      counts: ({ imported }) => ({ count: imported }),
    });
    const done = await ticket.work(work);
    stamp(reply, done);
    return { imported: done.imported };
  });
}
