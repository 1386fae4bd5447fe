/*
 * Generates a Go and a Python client from a server's own document, and runs them against a server:
 * the example of every operation, and the caches of docs/other-languages.md.
 */
import { spawn } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { freePort } from '#dist/load/bench/free-port.js';
import { createServer } from '#dist/src/index.js';
import { examplesOf } from '../helpers/manual.js';
import { exampleOf, operationsOf } from '../helpers/openapi.js';
import { fileStorage, run, serve } from '../helpers/server.js';

const PAGE = 'docs/other-languages.md';
const SOURCES = join(import.meta.dirname, 'generated');
const VENV = join(import.meta.dirname, '../../node_modules/.cache/openapi-generator');
const GENERATE_MS = 10 * 60_000;

const work = mkdtempSync(join(tmpdir(), 'internd-clients-'));
let document;

async function shell(script) {
  const env = {
    ...process.env,
    PATH: `${VENV}/bin:${process.env.PATH}`,
    // Compiling takes most of the time, and less with no optimisation.
    GOFLAGS: "-buildvcs=false '-gcflags=all=-N -l'",
    CGO_ENABLED: '0',
  };
  const { status, stdout, stderr } = await run('bash', ['-ec', script], { cwd: work, env });
  expect(status, stdout + stderr).toBe(0);
}

/** The line of the manual that runs a generator. */
const commandOf = (generator) =>
  examplesOf(PAGE, 'sh')[0]
    .split('\n')
    .find((line) => line.startsWith(generator));

const CLIENTS = {
  Go: {
    async generate() {
      mkdirSync(join(work, 'internd'));
      cpSync(join(SOURCES, 'go'), work, { recursive: true });
      writeFileSync(join(work, 'cache.go'), examplesOf(PAGE, 'go')[0]);
      await shell(`go tool ${commandOf('oapi-codegen')}; go build -o client .`);
    },
    command: (program) => [join(work, 'client'), program],
  },
  Python: {
    async generate() {
      for (const name of ['examples.py', 'cached.py'])
        cpSync(join(SOURCES, name), join(work, name));
      writeFileSync(join(work, 'cache.py'), examplesOf(PAGE, 'python')[0]);
      await shell(`[ -x "${VENV}/bin/pip" ] || python3 -m venv "${VENV}"
        "${VENV}/bin/pip" install --quiet --requirement "${SOURCES}/requirements.txt"
        ${commandOf('openapi-generator-cli')}`);
    },
    command: (program) => [join(VENV, 'bin/python'), join(work, `${program}.py`)],
  },
};

beforeAll(async () => {
  const config = { port: 0, storage: { kind: 'ephemeral' }, workers: 1, logLevel: 'silent' };
  const server = await createServer(config);
  document = await (await fetch(`${server.url}/openapi.json`)).json();
  await server.close();
  writeFileSync(join(work, 'openapi.json'), JSON.stringify(document));
});

afterAll(() => rmSync(work, { recursive: true }));

/** An operation's example, with what a driver needs to find its method. `changes` replace parts of it. */
function callOf(operationId, changes = {}) {
  const operation = operationsOf(document).find((each) => each.operationId === operationId);
  const model = operation.requestBody?.content['application/json']?.schema.$ref.split('/').at(-1);
  return { ...exampleOf(operation), tag: operation.tags[0], model, ...changes };
}

// Compiling Go's generator takes two minutes on a new machine, so it is left to the soak.
describe.each(process.env.TEST_SOAK ? ['Go', 'Python'] : ['Python'])(
  'the %s client',
  (language) => {
    const { generate, command } = CLIENTS[language];
    beforeAll(generate, GENERATE_MS);

    async function answersTo(calls) {
      const { url } = await serve({ workers: 1, access: { kind: 'token', token: 'secret' } });
      const [program, ...args] = command('examples');
      const input = JSON.stringify(calls);
      const { status, stdout, stderr } = await run(program, [...args, url, 'secret'], { input });
      expect(status, stderr).toBe(0);
      return JSON.parse(stdout);
    }

    test('calls every operation with its example, and reads the answer', async () => {
      const operations = operationsOf(document);
      const answers = await answersTo(operations.map(({ operationId }) => callOf(operationId)));
      for (const [index, { operationId, responses }] of operations.entries()) {
        const { status, json } = answers[index];
        expect(status, operationId).toBeLessThan(300);
        const isJson = 'application/json' in (responses[status].content ?? {});
        expect(json !== null, operationId).toBe(isJson);
      }
    });

    test('carries text, bytes, missing cells, large ids and errors', async () => {
      const strings = ['żółw', null, { base64: '/w==' }, '1'];
      const large = 2 ** 31 + 3;
      const answers = await answersTo([
        callOf('intern', { body: { strings } }),
        callOf('resolve', { body: { ids: [0, null, 1, 2] } }),
        callOf('lookup', { body: { strings: ['none', '1'] } }),
        callOf('skipIds', { body: { count: 2 ** 31 } }),
        callOf('intern', { body: { string: 'one' } }),
        callOf('resolve', { body: { id: large } }),
        callOf('intern', { body: { strings: ['a', ''] } }),
      ]);
      expect(answers.map(({ json }) => json)).toMatchObject([
        { ids: [0, null, 1, 2], created: 3 },
        { strings },
        { ids: [null, 2] },
        { strings: large },
        { id: large },
        { string: 'one' },
        { code: 'EMPTY_STRING', index: 1 },
      ]);
    });

    function startCache(url) {
      const [program, ...args] = command('cached');
      const child = spawn(program, [...args, url], { stdio: ['pipe', 'pipe', 'inherit'] });
      onTestFinished(() => child.kill());
      const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
      return async (...words) => {
        child.stdin.write(`${words.join(' ')}\n`);
        return JSON.parse((await lines.next()).value);
      };
    }

    test("the manual's cache stays right through a delete, a restore and a drop", async () => {
      const [storage, backup] = [fileStorage(), fileStorage()];
      const config = { port: await freePort(), workers: 1 };
      let server = await serve({ ...config, storage });
      let intern = startCache(server.url);
      await intern();
      expect(await intern('a', 'b')).toEqual([0, 1]);
      expect(await intern('b', 'a')).toEqual([1, 0]);
      expect((await server.stats()).strings.intern).toBe(2);

      await server.delete({ string: 'a' });
      await intern();
      expect(await intern('a')).toEqual([2]);
      await server.delete({ string: 'a' });
      expect(await intern('a', 'c')).toEqual([4, 3]);

      const { bytes } = await server.ok('GET', '/v1/backup/default');
      writeFileSync(join(backup.directory, 'default.ilog'), bytes);
      expect(await intern('lost')).toEqual([5]);
      await server.close();
      server = await serve({ ...config, storage: backup });
      // Its connection has closed, which a client may report once.
      await intern();
      expect(await intern('next')).toContain('EPOCH_MISMATCH');

      intern = startCache(server.url);
      expect(await intern('next')).toEqual([5]);
      await server.drop('default');
      expect(await intern('other')).toContain('EPOCH_MISMATCH');
    });
  },
);
