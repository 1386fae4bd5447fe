// Installs and builds what is missing or stale, so that `npm start` and `npm test` work alone.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  existsSync,
  readdirSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));

const STAMP = 'dist/.built';
const SOURCES = ['bin', 'kernel', 'load', 'src', 'workers'];
const ASC = 'node_modules/assemblyscript/bin/asc.js';
const PAGE = 'src/server/console/page';

const changedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);

function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

// `npm ci` runs this file again, as `prepare`, before it has marked the install as done.
const isInstalling = process.env.npm_lifecycle_event === 'prepare';
const isInstalled =
  existsSync('node_modules/typescript') &&
  changedAt('node_modules/.package-lock.json') + 1000 >= changedAt('package-lock.json');
if (!isInstalled && !(isInstalling && existsSync('node_modules/typescript'))) {
  // A global install from git runs this in a clone, and passes its own settings down.
  const here = ['--global=false', '--location=project', '--prefix', process.cwd()];
  run('npm', 'ci', '--include=dev', '--no-audit', '--no-fund', ...here);
}

const inputs = SOURCES.flatMap((folder) => [
  folder,
  ...readdirSync(folder, { recursive: true }).map((entry) => join(folder, entry)),
]);
if (
  [...inputs, 'tsconfig.json', 'scripts/bundle.js'].some(
    (path) => changedAt(path) > changedAt(STAMP),
  )
) {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  rmSync('dist', { recursive: true, force: true });
  // `npm run typecheck` checks the types, which would double the time here.
  run(process.execPath, tsc, '--noCheck');
  // The compiler is WebAssembly itself, and is done before V8's optimising it would pay.
  const asc = ['--liftoff-only', ASC, '--config', 'kernel/asconfig.json'];
  for (const target of ['release', 'checked']) run(process.execPath, ...asc, '--target', target);
  if (existsSync(PAGE)) {
    run(process.execPath, tsc, '--noCheck', '--project', PAGE);
    cpSync(PAGE, join('dist', PAGE), {
      recursive: true,
      filter: (path) => !/\.(ts|json)$/.test(path),
    });
  }
  run(process.execPath, 'scripts/bundle.js');
  chmodSync('dist/bin/internd.js', 0o755);
  writeFileSync(STAMP, '');
}
