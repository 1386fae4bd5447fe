import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Imports point down this list, never up. */
const LAYERS = [
  'bin',
  'load',
  'workers',
  'src/cli',
  'src/server',
  'src/formats',
  'src/library',
  'src/client',
  'src/store',
  'src/jobs',
  'src/log',
  'src/table',
  'src/system',
  'src/wire',
  'src/allocators',
];

/** The client runs in users' programs, so it takes nothing of the server. */
function forbiddenIn(layer) {
  if (layer === 'src/client') return LAYERS.filter((each) => ![layer, 'src/wire'].includes(each));
  return LAYERS.slice(0, LAYERS.indexOf(layer));
}

function layerRule(layer) {
  const folders = forbiddenIn(layer).map((each) => each.replace('src/', ''));
  const pattern = `^(\\.\\.\\u002F)+(src\\u002F)?(${folders.join('|')})\\u002F`;
  const nodes = 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration';
  const selector = `:matches(${nodes})[source.value=/${pattern}/]`;
  const message = `${layer} may import only from the folders below it: see docs/architecture.md.`;
  return {
    files: [`${layer}/**/*.ts`],
    rules: { 'no-restricted-syntax': ['error', { selector, message }] },
  };
}

/** The store takes these from its environment, so that the simulator can replace them. */
const FROM_ENVIRONMENT = 'Take this from the environment: see src/system/system.ts.';
const MACHINE_MODULES = ['fs', 'timers', 'perf_hooks', 'worker_threads', 'child_process', 'os'];
const MACHINE_GLOBALS = [
  'setTimeout',
  'setInterval',
  'setImmediate',
  'performance',
  'Date',
  'crypto',
];

const environmentRule = {
  files: ['src/{store,jobs,library,log}/**/*.ts'],
  // The settings are read before there is a store, and the simulator has a model of PostgreSQL.
  ignores: ['src/store/config/**', 'src/log/postgres/**'],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          { regex: `^(node:)?(${MACHINE_MODULES.join('|')})(/|$)`, message: FROM_ENVIRONMENT },
          {
            regex: '^(node:)?crypto$',
            allowImportNames: ['createHash'],
            message: FROM_ENVIRONMENT,
          },
        ],
      },
    ],
    'no-restricted-globals': [
      'error',
      ...MACHINE_GLOBALS.map((name) => ({ name, message: FROM_ENVIRONMENT })),
    ],
    'no-restricted-properties': [
      'error',
      { object: 'Math', property: 'random', message: FROM_ENVIRONMENT },
    ],
  },
};

export default defineConfig(
  { ignores: ['dist', 'python', '.peers'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['test/external/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['**/*.ts'],
    ignores: ['kernel/**'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  // The kernel's types are AssemblyScript's, so its own compiler checks them.
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommended],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      'max-lines': ['error', 350],
    },
  },
  // Its 64-bit literals are exact.
  { files: ['kernel/**/*.ts'], rules: { 'no-loss-of-precision': 'off' } },
  environmentRule,
  LAYERS.slice(1).map(layerRule),
);
