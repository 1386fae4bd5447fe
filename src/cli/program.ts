import { Command } from 'commander';
import { VERSION } from '../store/config/version.js';
import { messageOf, systemCode } from '../wire/errors.js';
import { addAllocator } from './commands/allocator.js';
import { addBackupCommands } from './commands/backup.js';
import { addColumnCommands } from './commands/columns.js';
import { addExport } from './commands/export.js';
import { addImport } from './commands/import.js';
import { addLineCommands } from './commands/map-lines.js';
import { addNamespaces } from './commands/namespaces.js';
import { addSearchAndDelete } from './commands/search-delete.js';
import { addServe } from './commands/serve.js';
import { addVerify } from './commands/verify.js';
import { exitOnSignals } from './signals.js';
import { warn } from './terminal.js';

/** Kubernetes and Docker links set NAME_PORT so, for a service that has our name. */
const LINK = /^(tcp|udp|sctp):\/\/\S+$/;

/** Commander repeats what it was given, which may be a secret, or one meant for another flag. */
function complain(message: string): void {
  warn(
    message
      .replace(/^error: /, '')
      .replace(
        /(option '[^']*') (?:argument|value) '.*?'( from env '\w+')? is invalid/s,
        '$1$2 is invalid',
      )
      .replace(/(unknown option '(?:--[^=']*|-[^-]))[^]*?'(\n|$)/, "$1'$2")
      .replace(/(\w:\/\/[^\s:/]*):\S*@/g, '$1:***@'),
  );
}

/** Runs the command line. Every failure is one line on standard error, and status 1. */
export async function runProgram(addMore: (program: Command) => void): Promise<void> {
  // Compose files and templates set variables to nothing to mean that they are not set.
  for (const [name, value] of Object.entries(process.env)) {
    const isUnset = name.startsWith('INTERND_') && value === '';
    if (isUnset || (name === 'INTERND_PORT' && LINK.test(value ?? '')))
      Reflect.deleteProperty(process.env, name);
  }
  if (process.pid === 1) exitOnSignals();
  process.stderr.on('error', () => undefined);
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
    addSearchAndDelete,
    addColumnCommands,
    addExport,
    addImport,
    addNamespaces,
    addBackupCommands,
    addVerify,
    addAllocator,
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
