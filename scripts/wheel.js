// Makes one pure wheel of the Python client that holds the built program too, in python/dist or in
// the directory given. It is built from a copy of python/, so `pip install ./python` is unaffected.
import { spawnSync } from 'node:child_process';
import {
  appendFileSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, relative, resolve, sep } from 'node:path';

const ROOT = join(import.meta.dirname, '..');
const PYTHON = process.platform === 'win32' ? 'python' : 'python3';
const PROGRAM = 'src/_internd_launcher/program';
const NOTICES = 'THIRD-PARTY-LICENSES.txt';

const LICENCE_FILE = /(^|[.-])(licen[cs]e|copying|notice)/i;
const FILE_NOT_RUN = /\.(map|md|[cm]?ts)$/i;
const FOLDER_NOT_RUN = /^(\..*|tests?|docs?|examples?|bench(marks?)?|coverage|node_modules)$/;
const NATIVE_FILE = /\.(node|so|dylib|dll|exe)$/;

const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: 'inherit' });
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed.`, { cause: error });
}

/** The paths of the packages that the program needs. The optional ones hold native code. */
function runtimePackages() {
  return Object.entries(readJson(join(ROOT, 'package-lock.json')).packages)
    .filter(([path, { dev, optional, devOptional }]) => path && !dev && !optional && !devOptional)
    .map(([path]) => path);
}

/** Copies a folder of the checkout into the program, but for the paths that `isLeftOut` names. */
function copyIntoProgram(stage, folder, isLeftOut) {
  const from = join(ROOT, folder);
  cpSync(from, join(stage, PROGRAM, folder), {
    recursive: true,
    dereference: true,
    filter(path) {
      if (isLeftOut(relative(from, path).replaceAll(sep, '/'))) return false;
      if (NATIVE_FILE.test(path))
        throw new Error(`${path} is native code: the wheel must be pure.`);
      const name = basename(path);
      return !FILE_NOT_RUN.test(name) || LICENCE_FILE.test(name) || statSync(path).isDirectory();
    },
  });
}

/** A package's licence files. Some have their licence in the README, and some only name it. */
function licenceTextOf(folder, { license, author }) {
  const read = (name) => readFileSync(join(folder, name), 'utf8').trim();
  const names = readdirSync(folder).filter((name) => statSync(join(folder, name)).isFile());
  const files = names.filter((name) => LICENCE_FILE.test(name));
  if (files.length > 0) return files.map(read).join('\n\n');
  const readme = names.filter((name) => /^readme/i.test(name)).map(read)[0] ?? '';
  const holder = author?.name ?? author ?? 'its authors';
  return (
    /^.*copyright[^]*permission[^]*/im.exec(readme)?.[0] ??
    `The package has no licence file. It is by ${holder}, under https://spdx.org/licenses/${license}.`
  );
}

/** Writes the notices, and returns the SPDX expression of all the licences in the wheel. */
function writeNotices(stage, packages) {
  const licences = new Set(['MIT']);
  const notices = packages.map((path) => {
    const manifest = readJson(join(ROOT, path, 'package.json'));
    const license = manifest.license ?? manifest.licenses?.[0].type;
    if (!license) throw new Error(`${path} names no licence.`);
    licences.add(license);
    const text = licenceTextOf(join(ROOT, path), { ...manifest, license });
    return `===== ${manifest.name} ${manifest.version} (${license}) =====\n\n${text}\n`;
  });
  writeFileSync(join(stage, NOTICES), notices.join('\n'));
  return [...licences].join(' AND ');
}

function stageProject(stage) {
  const isNoCache = (path) => basename(path) !== '__pycache__';
  cpSync(join(ROOT, 'python/src'), join(stage, 'src'), { recursive: true, filter: isNoCache });
  cpSync(join(ROOT, 'LICENSE'), join(stage, 'LICENSE'));
  cpSync(join(ROOT, 'package.json'), join(stage, PROGRAM, 'package.json'));
  const unpublished = readJson(join(ROOT, 'package.json')).files.filter((each) => each[0] === '!');
  copyIntoProgram(stage, 'dist', (path) => unpublished.includes(`!dist/${path}`));
  const packages = runtimePackages();
  for (const each of packages) copyIntoProgram(stage, each, (path) => FOLDER_NOT_RUN.test(path));

  const project = readFileSync(join(ROOT, 'python/pyproject.toml'), 'utf8');
  const licence = `license = "${writeNotices(stage, packages)}"`;
  const licenceFiles = `license-files = ["LICENSE", "${NOTICES}"]`;
  const path = join(stage, 'pyproject.toml');
  writeFileSync(path, project.replace(/^license = .*/m, `${licence}\n${licenceFiles}`));
  appendFileSync(path, '\n[project.scripts]\ninternd = "_internd_launcher:main"\n');
}

/** Some systems' Python has no pip outside an environment. */
function pythonWithPip(work) {
  if (spawnSync(PYTHON, ['-m', 'pip', '--version']).status === 0) return PYTHON;
  run(PYTHON, '-m', 'venv', join(work, 'venv'));
  return join(work, 'venv', process.platform === 'win32' ? 'Scripts' : 'bin', 'python');
}

const output = resolve(process.argv[2] ?? join(ROOT, 'python/dist'));
const wheels = () => readdirSync(output).filter((name) => /^internd-.*\.whl$/.test(name));
const work = mkdtempSync(join(tmpdir(), 'internd-wheel-'));
try {
  const stage = join(work, 'project');
  stageProject(stage);
  mkdirSync(output, { recursive: true });
  for (const earlier of wheels()) rmSync(join(output, earlier));
  const flags = ['--quiet', '--disable-pip-version-check', '--no-deps', '--wheel-dir', output];
  run(pythonWithPip(work), '-m', 'pip', 'wheel', ...flags, stage);
  console.log(join(output, wheels()[0]));
} finally {
  rmSync(work, { recursive: true, force: true });
}
