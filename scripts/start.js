// `npm start`: builds, then serves in this same process, so that signals reach the server in any shell.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

execFileSync(process.execPath, [fileURLToPath(new URL('build.js', import.meta.url))], {
  stdio: 'inherit',
});
process.argv.splice(2, 0, 'serve');
await import('../dist/bin/internd.js');
