import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Transport } from '../../../src/client/transport.js';
import { decodeIds, encodeValues } from '../../../src/client/interner/framing.js';
import { isCode } from '../../../src/wire/errors.js';
import { MEDIA_TYPES } from '../../../src/wire/wire.js';
import { indexes } from '../../lists.js';
import { type HttpServer, startInternd, startScript } from '../../server-process.js';
import type { LocalPostgres } from '../local-postgres.js';
import { exchange, type Timed } from '../wire.js';
import { CONNECTIONS, type Pass, type Running, type System } from './system.js';

const HEAD_END = '\r\n\r\n';
const FASTIFY_PEER = fileURLToPath(new URL('fastify-peer.js', import.meta.url));

type BodyFormat = 'json' | 'frames';

function isWhole(bytes: Buffer): boolean {
  const end = bytes.indexOf(HEAD_END);
  const length = /content-length: (\d+)/i.exec(bytes.toString('latin1', 0, end))?.[1];
  return end >= 0 && bytes.length >= end + HEAD_END.length + Number(length);
}

function post(route: string, format: BodyFormat, body: Buffer): Buffer {
  const head = `POST /v1/${route} HTTP/1.1\r\nHost: localhost\r\nContent-Type: ${MEDIA_TYPES[format]}\r\nContent-Length: ${body.length}`;
  return Buffer.concat([Buffer.from(head + HEAD_END), body]);
}

function requestOf(format: BodyFormat, pass: Pass, strings: string[]): Buffer {
  if (format === 'frames') return post('intern', format, encodeValues(strings));
  const fields = pass === 'single' ? { string: strings[0] } : { strings };
  return post('intern', format, Buffer.from(JSON.stringify(fields)));
}

function bodyOf(answer: Buffer): Buffer {
  const body = answer.subarray(answer.indexOf(HEAD_END) + HEAD_END.length);
  if (answer.indexOf('HTTP/1.1 200') !== 0) throw new Error(`A request failed: ${body.toString()}`);
  return body;
}

/** Sends binary bodies to one of internd's data routes. The answers are their bodies. */
export async function timeFrames(
  { port }: Running,
  route: string,
  bodies: Buffer[],
): Promise<Timed<Buffer>> {
  const requests = bodies.map((body) => post(route, 'frames', body));
  const timed = await exchange([port], requests, CONNECTIONS, isWhole);
  return { ...timed, answers: timed.answers.map(bodyOf) };
}

export function transportTo({ port }: Running): Transport {
  return new Transport({ url: `http://127.0.0.1:${port}` });
}

function idsOf(format: BodyFormat, answer: Buffer, count: number): number[] {
  const body = bodyOf(answer);
  if (format === 'frames') return decodeIds(body, count) as number[];
  const { id, ids = [id] } = JSON.parse(body.toString()) as { id: number; ids?: number[] };
  return ids;
}

function overHttp(servers: HttpServer[], format: BodyFormat = 'json', ca?: Buffer): Running {
  const ports = servers.map(({ url }) => Number(new URL(url).port));
  return {
    server: servers[0].process,
    port: ports[0],
    build(pass, batches) {
      const requests = batches.map((strings) => requestOf(format, pass, strings));
      return async (connections) => {
        const timed = await exchange(ports, requests, connections, isWhole, ca);
        return { ...timed, ids: (at) => idsOf(format, timed.answers[at], batches[at].length) };
      };
    },
    // A peer has no such route, and nothing to empty.
    empty: () =>
      new Transport({ url: servers[0].url, ca })
        .fetch({ method: 'DELETE', path: 'v1/namespaces/default' })
        .catch((error: unknown) => {
          if (!isCode(error, 'INVALID_RESPONSE')) throw error;
        }),
    stop: (how) =>
      Promise.all(
        servers.map((server) => server.process.stop(how === 'cleanly' ? 'SIGTERM' : 'SIGKILL')),
      ),
  };
}

export const EARLIER = 'earlier internd';

export function internd(
  name = 'internd',
  flags: string[] = [],
  format?: BodyFormat,
  program?: string,
): System {
  return {
    name,
    start: async (directory) =>
      overHttp([await startInternd(['--data-dir', directory, ...flags], program)], format),
  };
}

export const WITH_TLS: System = {
  name: 'internd, TLS',
  async start(directory) {
    const [cert, key] = ['crt', 'key'].map((name) => join(directory, name));
    const request =
      'req -x509 -newkey rsa:2048 -nodes -subj /CN=bench -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], {
      stdio: 'ignore',
    });
    const flags = ['--data-dir', join(directory, 'ids'), '--tls-cert', cert, '--tls-key', key];
    return overHttp([await startInternd(flags)], 'json', readFileSync(cert));
  },
};

/** This build, and the earlier one if there is one. */
export function builds(earlier: string | undefined): System[] {
  return earlier === undefined ? [internd()] : [internd(), internd(EARLIER, [], 'json', earlier)];
}

export function interndOnPostgres(
  name: string,
  postgres: LocalPostgres,
  nodes: number,
  program?: string,
): System {
  const start = async (): Promise<Running> => {
    const flags = ['--postgres', await postgres.newDatabase()];
    return overHttp(await Promise.all(indexes(nodes).map(() => startInternd(flags, program))));
  };
  return { name, start };
}

function fastifyPeer(name: string, mode: string): System {
  return { name, start: async () => overHttp([await startScript(FASTIFY_PEER, [mode])]) };
}

export const FASTIFY_MAP = fastifyPeer('Fastify and a Map', 'map');
export const EMPTY_ROUTE = fastifyPeer('empty Fastify route', 'empty');
export const SINK = fastifyPeer('a route that does nothing', 'sink');
