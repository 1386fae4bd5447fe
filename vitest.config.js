import { configDefaults, defineConfig } from 'vitest/config';

const MINUTE_MS = 60_000;

/** These do more under `TEST_SOAK`. */
const LONGER_IN_SOAK = [
  'test/package/package.test.js',
  'test/external/word-lists.test.js',
  'test/external/generated-clients.test.js',
];

/** A project for each of the scripts that run tests. */
function project(name, include, testTimeout, more = {}) {
  return {
    test: {
      name,
      include,
      testTimeout,
      hookTimeout: testTimeout,
      setupFiles: ['test/helpers/setup.js'],
      // The tests run the compiled code, as workers must; left alone, it is loaded as Node would.
      server: { deps: { external: [/\/dist\//] } },
      ...more,
    },
  };
}

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      project('quick', ['test/**/*.test.js'], 2 * MINUTE_MS, {
        exclude: [...configDefaults.exclude, 'test/{slow,external,package,windows,image,long}/**'],
      }),
      project('slow', ['test/slow/*.test.js'], 3 * MINUTE_MS),
      project('external', ['test/external/*.test.js'], 3 * MINUTE_MS),
      project('package', ['test/package/*.test.js'], 10 * MINUTE_MS),
      project('windows', ['test/windows/*.test.js'], 5 * MINUTE_MS),
      project('image', ['test/image/*.test.js'], 30 * MINUTE_MS),
      project('long', ['test/long/*.test.js', ...LONGER_IN_SOAK], 60 * MINUTE_MS, {
        fileParallelism: false,
        env: { TEST_SOAK: '1' },
      }),
    ],
  },
});
