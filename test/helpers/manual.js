import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { INTERND } from '#dist/load/server-process.js';
import { run, tempDirectory } from './server.js';

/** The code blocks of a page that are in one language, from a heading up to the next like it. */
export function examplesOf(page, language, heading = '# ') {
  const text = readFileSync(join(import.meta.dirname, '../..', page), 'utf8');
  const [section] = text
    .slice(text.indexOf(heading))
    .split(heading.startsWith('##') ? '\n## ' : '\0');
  return Array.from(
    section.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\``, 'gm')),
    ([, code]) => code,
  );
}

/** Runs them in an empty directory, with `internd` on the path. Returns what they print. */
export async function runExamples(page, environment = {}, heading, cwd = tempDirectory()) {
  const programs = tempDirectory();
  writeFileSync(
    join(programs, 'internd'),
    `#!/bin/sh\nexec "${process.execPath}" "${INTERND}" "$@"\n`,
    { mode: 0o755 },
  );
  const env = { ...process.env, ...environment, PATH: `${programs}:${process.env.PATH}` };
  const script = `trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n${examplesOf(page, 'sh', heading).join('')}`;
  const { status, stdout, stderr } = await run('bash', ['-euo', 'pipefail', '-c', script], {
    cwd,
    env,
  });
  expect(status, stderr).toBe(0);
  return stdout;
}
