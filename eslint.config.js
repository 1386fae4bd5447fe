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
  'src/console',
  'src/client',
  'src/http',
  'src/metrics',
  'src/service',
  'src/log',
  'src/table',
  'src/codec',
  'src/allocators',
  'src/memory',
];

/** The client runs in users' programs, so it takes nothing of the server but the codecs. */
function forbiddenIn(layer) {
  if (layer === 'src/client') return LAYERS.filter((each) => ![layer, 'src/codec'].includes(each));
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

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['test/external/*.js'], languageOptions: { globals: globals.browser } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      'max-lines': ['error', 350],
    },
  },
  LAYERS.slice(1).map(layerRule),
);
