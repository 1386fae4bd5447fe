/* Runs the systems that are whole processes. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { MissingError } from './datasets.js';

const PYTHON_ROOT = fileURLToPath(new URL('../../../python/', import.meta.url));

/** A path in the folder where the peers that are not Debian's are installed. */
export function peerPath(path: string): string {
  return fileURLToPath(new URL(`../../../.peers/${path}`, import.meta.url));
}

/** A command line that runs `python/bench/peers.py`. */
export function pythonPeer(...args: string[]): string[] {
  const python = `${PYTHON_ROOT}.venv/bin/python`;
  if (!existsSync(python)) throw new MissingError('Python has no environment: npm run test:python');
  return [python, `${PYTHON_ROOT}bench/peers.py`, ...args];
}

/** Sends its output to a file, and returns the seconds from its start to its end. */
export async function timeProgram([program, ...args]: string[], output: string): Promise<number> {
  const file = openSync(output, 'w');
  const startMs = performance.now();
  try {
    const child = spawn(program, args, { stdio: ['ignore', file, 'inherit'] });
    const [status] = (await once(child, 'exit').catch(() => {
      throw new MissingError(`${program} is not installed`);
    })) as [number | null];
    if (status !== 0) throw new Error(`${program} ended with status ${status}`);
    return (performance.now() - startMs) / 1000;
  } finally {
    closeSync(file);
  }
}
