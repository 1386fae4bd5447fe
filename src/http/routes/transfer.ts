import { Readable } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import { NDJSON } from '../../wire/wire.js';
import type { Answer } from '../../jobs/answer.js';
import { KIB } from '../../primitives/heap.js';
import { runImport, startExport } from '../../store/transfer.js';
import type { Ticket } from '../admission.js';
import { streamBody } from '../body.js';
import { READS, type RouteContext, stamp, targetOf, WRITES } from '../context.js';
import { charsetOf } from '../media-type.js';
import { content, COUNT, dataQuery, json, object, responses, TEXT } from '../schemas.js';

/** About what a transfer holds at a time, whatever its length. */
const TRANSFER_BYTES = 768 * KIB;

const ENTRIES = content('{"id", "string"} on each line, in id order. A retired id has null.', {
  [NDJSON]: TEXT,
});

const EXPORT_SCHEMA = {
  operationId: 'export',
  tags: ['backup'],
  summary: 'Stream the strings, from an id on',
  querystring: dataQuery({ from: { ...COUNT, default: 0 } }),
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

/** The client gets its time for each page, not for the whole. */
async function* paced(ticket: Ticket, pages: AsyncGenerator<Answer>): AsyncGenerator<Answer> {
  for (let step; !(step = await ticket.work(pages.next())).done;) {
    ticket.keep(Math.max(TRANSFER_BYTES, step.value.length));
    yield step.value;
  }
}

export function transferRoutes(app: FastifyInstance, { service, limits }: RouteContext): void {
  app.get<{ Querystring: { from: number } }>(
    '/v1/export',
    { schema: EXPORT_SCHEMA, config: READS },
    async (request, reply) => {
      const { ticket, query } = request;
      ticket.hold(TRANSFER_BYTES);
      const started = await ticket.work(
        startExport(service.registry, targetOf(request), query.from),
      );
      stamp(reply, started).type(NDJSON);
      return Readable.from(paced(ticket, started.pages), { objectMode: false, highWaterMark: 0 });
    },
  );

  app.post('/v1/import', { schema: IMPORT_SCHEMA, config: WRITES }, async (request, reply) => {
    const { ticket } = request;
    const charset = charsetOf(request.headers['content-type']);
    ticket.hold(TRANSFER_BYTES);
    const result = await ticket.work(
      runImport(service.registry, targetOf(request), streamBody(ticket), charset, limits),
    );
    stamp(reply, result);
    return { imported: result.imported };
  });
}
