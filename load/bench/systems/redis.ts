import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { inBatches } from '../../lists.js';
import { ServerProcess } from '../../server-process.js';
import { MissingError } from '../datasets.js';
import { freePort } from '../free-port.js';
import { peerPath } from '../programs.js';
import { exchange } from '../wire.js';
import type { Pass, Running, System } from './system.js';

/** Of the servers that have been run. */
export const VERSIONS = new Set<string>();

export const IDS_KEY = 'ids';

export const INTERN = `
  local ids = redis.call('HMGET', KEYS[1], unpack(ARGV))
  local first = redis.call('LLEN', KEYS[2])
  local fields, fresh, given, count = {}, {}, {}, 0
  for at = 1, #ARGV do
    if not ids[at] then
      local text = ARGV[at]
      if not given[text] then
        given[text] = string.format('%d', first + count)
        count = count + 1
        fresh[count], fields[2 * count - 1], fields[2 * count] = text, text, given[text]
      end
      ids[at] = given[text]
    end
  end
  if count > 0 then
    redis.call('HSET', KEYS[1], unpack(fields))
    redis.call('RPUSH', KEYS[2], unpack(fresh))
  end
  return ids`;

/** Lua unpacks at most 8,000 values, so a larger request is a pipeline of scripts, which share a sync. */
const MAX_SCRIPT_STRINGS = 3400;

/** Snapshots and rewrites of the log are off, since they would only slow it during a run. */
const FLAGS =
  '--bind 127.0.0.1 --appendonly yes --appendfsync always --auto-aof-rewrite-percentage 0';

const [ARRAY, BULK, MINUS, CR, ZERO] = Buffer.from('*$-\r0');

function command(words: readonly string[]): Buffer {
  const parts = words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`);
  return Buffer.from(`*${words.length}\r\n${parts.join('')}`);
}

function isWhole(bytes: Buffer, replies = 1): boolean {
  let at = 0;
  for (let pending = replies; pending > 0; pending--) {
    const kind = bytes[at];
    const isNil = bytes[at + 1] === MINUS;
    let count = 0;
    while (++at < bytes.length && bytes[at] !== CR) count = count * 10 + bytes[at] - ZERO;
    at += 2;
    if (kind === ARRAY && !isNil) pending += count;
    if (kind === BULK && !isNil) at += count + 2;
    if (at > bytes.length) return false;
  }
  return true;
}

function valuesOf(answer: Buffer): string[] {
  if (answer[0] === MINUS) throw new Error(`Redis refused: ${answer.toString()}`);
  return answer
    .toString()
    .split('\r\n')
    .filter((line) => /^[^*$]/.test(line));
}

async function ask(port: number, ...words: string[]): Promise<string[]> {
  return valuesOf((await exchange([port], [command(words)], 1, isWhole)).answers[0]);
}

/** Compacts the log into a snapshot, which loads faster. */
export async function rewriteLog({ port }: Running): Promise<void> {
  await ask(port, 'BGREWRITEAOF');
  while (!(await ask(port, 'INFO', 'persistence')).includes('aof_rewrite_in_progress:0')) {
    await sleep(100);
  }
}

/** The servers of the peers' folder, or else the one on the path. */
function programOf(name: 'redis' | 'valkey'): { program: string; version: string } {
  for (const program of [peerPath(`${name}/bin/${name}-server`), `${name}-server`]) {
    const version = /v=(\d+\.\d+)/.exec(String(spawnSync(program, ['--version']).stdout))?.[1];
    if (version) return { program, version };
  }
  throw new MissingError(`${name}-server is not installed: see docs/performance.md`);
}

function serverNamed(name: string, kind: 'redis' | 'valkey'): System {
  return {
    name,
    async start(directory) {
      const { program, version } = programOf(kind);
      VERSIONS.add(`${name} ${version}`);
      const port = await freePort();
      const flags = [...FLAGS.split(' '), '--save', '', '--dir', directory, '--port', String(port)];
      const server = new ServerProcess(program, flags, /Ready to accept connections/);
      await server.ready;
      const [script] = await ask(port, 'SCRIPT', 'LOAD', INTERN);
      const heads: Record<Pass, string[]> = {
        new: ['EVALSHA', script, '2', IDS_KEY, 'strings'],
        known: ['HMGET', IDS_KEY],
        single: ['HGET', IDS_KEY],
      };
      return {
        server,
        port,
        build(pass, batches) {
          const size = pass === 'new' ? MAX_SCRIPT_STRINGS : Infinity;
          const commandOf = (strings: string[]): Buffer => command([...heads[pass], ...strings]);
          const requests = batches.map((all) => Buffer.concat(inBatches(all, size).map(commandOf)));
          const replies = inBatches(batches[0], size).length;
          return async (connections) => {
            const timed = await exchange([port], requests, connections, (bytes) =>
              isWhole(bytes, replies),
            );
            return { ...timed, ids: (at) => valuesOf(timed.answers[at]).map(Number) };
          };
        },
        empty: () => ask(port, 'FLUSHALL'),
        stop: (how) => server.stop(how === 'cleanly' ? 'SIGTERM' : 'SIGKILL'),
      };
    },
  };
}

export const REDIS = serverNamed('Redis', 'redis');
export const VALKEY = serverNamed('Valkey', 'valkey');

/** A target holds against whichever of them is better. */
export const SERVERS = [VALKEY, REDIS];
