/*
 * Fastify with a Map and no disk. Given "empty", it is a route that answers with a constant; given
 * "sink", one that lets a batch go by unparsed, and answers with a constant of a batch's size.
 */
import Fastify from 'fastify';
import { BATCH } from './system.js';

const ids = new Map<string, number>();
const strings: string[] = [];

function intern(string: string): number {
  let id = ids.get(string);
  if (id === undefined) ids.set(string, (id = strings.push(string) - 1));
  return id;
}

const app = Fastify({ bodyLimit: 2 ** 26 });
if (process.argv[2] === 'empty') {
  app.post('/v1/intern', (_request, reply) => {
    void reply.type('application/json; charset=utf-8').send('{"id":0,"created":0}');
  });
} else if (process.argv[2] === 'sink') {
  const answer = Buffer.from(JSON.stringify({ ids: new Array<number>(BATCH).fill(999_999) }));
  app.addContentTypeParser('application/json', (_request, body, done) => {
    body.on('end', () => done(null)).resume();
  });
  app.post('/v1/intern', (_request, reply) => void reply.type('application/json').send(answer));
} else {
  app.delete('/v1/namespaces/default', () => {
    ids.clear();
    return (strings.length = 0);
  });
  app.post<{ Body: { strings: string[] } }>('/v1/intern', (request, reply) => {
    void reply.send({ ids: request.body.strings.map(intern) });
  });
}
console.log(JSON.stringify({ url: await app.listen({ host: '127.0.0.1', port: 0 }) }));
