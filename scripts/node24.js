// Runs npm, with these arguments, on Node 24. It is fetched here: as a dependency it would shadow the user's own Node.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

const name = `node-${process.platform}-${process.arch}`;
const prefix = mkdtempSync(join(tmpdir(), 'internd-node-'));
process.on('exit', () => rmSync(prefix, { recursive: true }));
execFileSync('npm', [
  'install',
  '--prefix',
  prefix,
  '--no-audit',
  '--no-fund',
  '--ignore-scripts',
  `${name}@24`,
]);

const env = {
  ...process.env,
  PATH: join(prefix, 'node_modules', name, 'bin') + delimiter + process.env.PATH,
};
const version = execFileSync('node', ['--version'], { env }).toString();
if (!version.startsWith('v24.')) throw new Error(`The Node on the path is ${version}`);
process.exitCode = spawnSync('npm', process.argv.slice(2), { env, stdio: 'inherit' }).status ?? 1;
