import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

export const INTERND = fileURLToPath(new URL('../bin/internd.js', import.meta.url));

const MAX_OUTPUT_CHARACTERS = 64 * 1024;

const running = new Set<ChildProcess>();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** A server in a process of its own, which does not outlive this one. */
export class ServerProcess {
  /** The end of what it has printed. */
  output = '';
  /** Resolves with the first line that shows it to be ready. */
  readonly ready: Promise<string>;
  /** Resolves with its exit status, or null after a signal. */
  readonly exited: Promise<number | null>;
  private readonly child: ChildProcess;

  constructor(command: string, args: string[], readyLine: RegExp, options: SpawnOptions = {}) {
    const child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
    this.child = child;
    running.add(child);
    child.on('error', (error) => (this.output += error.message));
    this.exited = new Promise((resolve) => child.on('close', resolve));
    this.ready = new Promise((resolve, reject) => {
      for (const input of [child.stdout, child.stderr]) {
        createInterface({ input }).on('line', (line) => {
          this.output = `${this.output}${line}\n`.slice(-MAX_OUTPUT_CHARACTERS);
          if (readyLine.test(line)) resolve(line);
        });
      }
      void this.exited.then(() => {
        running.delete(child);
        reject(new Error(`The server did not start: ${this.output.trim()}`));
      });
    });
  }

  get pid(): number {
    return this.child.pid ?? NaN;
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    this.child.kill(signal);
    return this.exited;
  }
}

export interface HttpServer {
  readonly url: string;
  readonly process: ServerProcess;
}

/** Runs a script that logs its URL when it is ready. The caller's INTERND_ settings are kept out. */
export async function startScript(script: string, args: string[]): Promise<HttpServer> {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('INTERND_'));
  const server = new ServerProcess(process.execPath, [script, ...args], /"url":/, {
    env: Object.fromEntries(inherited),
  });
  return { url: (JSON.parse(await server.ready) as { url: string }).url, process: server };
}

export function startInternd(args: string[], program = INTERND): Promise<HttpServer> {
  return startScript(program, ['serve', '--port', '0', ...args]);
}
