import { Command } from 'commander';
import { messageOf, systemCode } from '../codec/errors.js';
import { addLineCommands } from './commands/map-lines.js';
import { addNamespaces } from './commands/namespaces.js';
import { addServe } from './commands/serve.js';
import { addTransferCommands } from './commands/transfer.js';
import { addVerify } from './commands/verify.js';
import { VERSION } from './version.js';

function complain(message: string): void {
  process.stderr.write(
    `internd: ${message
      .replace(/^error: /, '')
      .trim()
      .replaceAll('\n', ' ')}\n`,
  );
}

/** Runs the command line. Every failure is one line on standard error, and status 1. */
export async function runProgram(addMore: (program: Command) => void): Promise<void> {
  // Compose files and templates set variables to nothing to mean that they are not set.
  for (const [name, value] of Object.entries(process.env)) {
    if (name.startsWith('INTERND_') && value === '') Reflect.deleteProperty(process.env, name);
  }
  process.stdout.on('error', (error: Error) => {
    // The reader has all that it wants, as `head` does.
    if (systemCode(error) === 'EPIPE') process.exit(0);
    complain(`The output can't be written (${error.message}).`);
    process.exit(1);
  });

  const program = new Command('internd')
    .description('Strings in, small dense ids that never change out.')
    .version(VERSION)
    .configureOutput({ outputError: complain });
  for (const add of [
    addServe,
    addLineCommands,
    addTransferCommands,
    addNamespaces,
    addVerify,
    addMore,
  ]) {
    add(program);
  }
  try {
    await program.parseAsync();
  } catch (error) {
    complain(messageOf(error));
    process.exitCode = 1;
    // An open pipe on standard input would keep the process waiting.
    process.stdin.destroy();
  }
}
