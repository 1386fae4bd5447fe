/* The wheel as a user gets it: installed in a new environment, outside the checkout. */
import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ServerProcess } from '#dist/load/server-process.js';
import { apiAt } from '../helpers/api.js';
import { run, tempDirectory } from '../helpers/server.js';

const ROOT = join(import.meta.dirname, '../..');
const { dependencies, version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const OPEN = 'import internd; print(internd.open("ids").intern(["bo", "cy"]))';
const PAGES = ['/', '/console/main.js', '/console/uplot.js', '/docs/', '/openapi.json', '/metrics'];

/** The first four bytes of an ELF and of a 64-bit Mach-O file, and the first two of a PE file. */
const NATIVE_CODE = /^(7f454c46|cffaedfe|4d5a)/;

async function succeed(command, args, options) {
  const { status, stdout, stderr } = await run(command, args, options);
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

/** A new Python environment, whose programs run with nothing but `path` on their path. */
async function newEnvironment() {
  const cwd = tempDirectory();
  const path = tempDirectory();
  await succeed('python3', ['-m', 'venv', 'venv'], { cwd });
  const [python, internd] = ['python', 'internd'].map((name) => join(cwd, 'venv/bin', name));
  const alone = (command) => ['/usr/bin/env', ['-i', `PATH=${path}`, ...command], { cwd }];
  const packages = await succeed(
    ...alone([python, '-c', 'import site; print(site.getsitepackages()[0])']),
  );
  const pip = (...args) => succeed(python, ['-I', '-m', 'pip', '--quiet', ...args], { cwd });
  return { cwd, path, python, internd, alone, pip, packages: packages.trim() };
}

async function expectNodeIsAskedFor({ alone, python, internd }, problem) {
  const advice = new RegExp(`needs Node 20.20.*${problem}.*internd\\[node\\]`);
  for (const command of [[internd], [python, '-c', OPEN]]) {
    const { status, stderr } = await run(...alone(command));
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(advice) });
  }
}

async function expectItEncodes({ alone, cwd, python, internd }) {
  expect(await succeed(...alone([python, '-c', OPEN]))).toBe('[0, 1]\n');
  writeFileSync(join(cwd, 'edges.csv'), 'src,dst\ncy,bo\n');
  const encode = [internd, 'encode', 'edges.csv', '--columns', 'src,dst', '--data-dir', 'ids'];
  expect(await succeed(...alone(encode))).toBe('src,dst\n1,0\n');
}

async function expectItServes({ alone, internd }) {
  const serve = alone([internd, 'serve', '--ephemeral', '--port', '0']);
  const server = new ServerProcess(serve[0], serve[1], /ready/, serve[2]);
  onTestFinished(() => server.stop('SIGKILL'));
  const api = apiAt(JSON.parse(await server.ready).url);
  for (const page of PAGES) await api.ok('GET', page);
  expect(await server.stop()).toBe(0);
}

/** Much of the program is loaded only on demand, so each dependency is loaded here. */
async function expectItIsWholeAndPure({ packages }) {
  const program = join(packages, '_internd_launcher/program');
  const imports = Object.keys(dependencies).map((name) => `await import('${name}');`);
  const script = ['--input-type=module', '--eval', imports.join('')];
  await succeed(process.execPath, script, { cwd: program });

  const files = readdirSync(program, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
  const isNative = (file) => NATIVE_CODE.test(readFileSync(file).toString('hex', 0, 4));
  expect(files.filter(isNative)).toEqual([]);

  const licences = join(packages, `internd-${version}.dist-info/licenses`);
  const notices = readFileSync(join(licences, 'THIRD-PARTY-LICENSES.txt'), 'utf8');
  const bundled = files.flatMap(
    (file) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)\/package\.json$/.exec(file)?.[1] ?? [],
  );
  expect(bundled).toEqual(expect.arrayContaining(Object.keys(dependencies)));
  expect(bundled.filter((name) => !notices.includes(`===== ${name} `))).toEqual([]);
}

test('the wheel runs with the Node on the path, or with the one of its extra', async () => {
  const output = tempDirectory();
  await succeed(process.execPath, [join(ROOT, 'scripts/wheel.js'), output]);
  const name = `internd-${version}-py3-none-any.whl`;
  expect(readdirSync(output)).toEqual([name]);
  const environment = await newEnvironment();
  const { pip, path } = environment;
  await pip('install', '--no-compile', join(output, name));
  await expectItIsWholeAndPure(environment);
  await expectNodeIsAskedFor(environment, 'no node on the path');

  const node = join(path, 'node');
  symlinkSync(process.execPath, node);
  await expectItEncodes(environment);
  await expectItServes(environment);

  rmSync(node);
  writeFileSync(node, '#!/bin/sh\necho v18.20.4\n', { mode: 0o755, flag: 'wx' });
  await expectNodeIsAskedFor(environment, 'is v18.20.4');
  await pip('install', '--no-compile', `${join(output, name)}[node]`);
  await expectItEncodes(environment);
  rmSync(node);
  await expectItServes(environment);

  // An install from the source is the client alone, and hides no `internd` that npm has installed.
  await pip('install', '--force-reinstall', '--no-deps', join(ROOT, 'python'));
  expect(existsSync(environment.internd)).toBe(false);
  const { stderr } = await run(...environment.alone([environment.python, '-c', OPEN]));
  expect(stderr).toContain('There is no internd program on the path');
});
