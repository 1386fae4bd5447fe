// Joins the executable, and the workers' entry, into a few files each. Loading their modules one by
// one would take longer than most commands do.
import { readFile } from 'node:fs/promises';
import { relative, sep } from 'node:path';
import { build } from 'esbuild';

const OUT = 'dist/bin';

/** A module finds the files beside it by its own URL, so it keeps that. */
const keepUrls = {
  name: 'keep-urls',
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.js$/ }, async ({ path }) => {
      const own = JSON.stringify(relative(OUT, path).replaceAll(sep, '/'));
      const source = await readFile(path, 'utf8');
      return {
        contents: source.replaceAll('import.meta.url', `new URL(${own}, import.meta.url).href`),
      };
    }),
};

const shared = {
  outdir: OUT,
  bundle: true,
  platform: 'node',
  format: 'esm',
  packages: 'external',
  allowOverwrite: true,
  plugins: [keepUrls],
};

await build({ ...shared, entryPoints: ['dist/bin/internd.js'], splitting: true });
await build({ ...shared, entryPoints: { worker: 'dist/workers/main.js' } });
