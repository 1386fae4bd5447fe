// Runs a command of the Python client's environment, which it makes and keeps up to date.
// The package is installed as a user would install it, so the tests run what is shipped.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

process.chdir(join(import.meta.dirname, '../python'));

const PYTHON = '.venv/bin/python';

function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: 'inherit' });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

if (spawnSync(PYTHON, ['-m', 'pip', '--version']).status !== 0)
  run('python3', '-m', 'venv', '--clear', '.venv');
run(PYTHON, '-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', '.[dev]');
for (const command of process.argv.slice(2)) run(PYTHON, '-m', ...command.split(' '));
