import { dirname, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// Imports run one way: each folder of src/ may use model/ and those listed for it. cli/ may use all, and none may use it.
const MAY_IMPORT = {
  model: [],
  lock: [],
  placement: [],
  system: [],
  files: [],
  kube: ['system'],
  pki: ['system', 'files', 'kube'],
  webhook: ['system', 'files', 'kube', 'pki'],
  extender: ['system', 'files', 'kube', 'pki', 'placement'],
  'node-daemon': ['system', 'files', 'kube', 'lock'],
  'tools/terminal': [],
  'tools/workload': ['system'],
  'tools/run': ['system', 'node-daemon'],
  'tools/inject': ['files', 'webhook'],
  'tools/daemon-client': ['system', 'kube', 'lock', 'node-daemon', 'tools/terminal'],
  'tools/top': ['system', 'kube', 'node-daemon', 'tools/daemon-client', 'tools/terminal'],
  'tools/doctor': ['system', 'kube', 'lock', 'node-daemon', 'tools/daemon-client', 'tools/workload'],
  'tools/rebalance': ['system', 'kube', 'placement', 'extender', 'tools/terminal'],
  'tools/scores': ['system', 'files', 'kube', 'placement', 'webhook', 'tools/rebalance', 'tools/terminal'],
  'tools/web': ['system', 'files', 'kube', 'placement', 'extender', 'node-daemon', 'tools/daemon-client'],
  'tools/simulate': ['system', 'files', 'lock', 'placement', 'node-daemon', 'tools/terminal'],
  'tools/demo': [
    ...['system', 'files', 'lock', 'placement', 'pki', 'webhook', 'extender', 'node-daemon'],
    ...['tools/daemon-client', 'tools/terminal', 'tools/web', 'tools/workload'],
  ],
};

const SOURCE = fileURLToPath(new URL('src', import.meta.url));

/** The key in MAY_IMPORT of the folder that holds a file. */
function folderOf(file) {
  const [first, second] = relative(SOURCE, file).split(sep);
  return first === 'tools' ? `${first}/${second}` : first;
}

const layers = {
  create(context) {
    const own = folderOf(context.filename);
    if (own === 'cli') return {};
    if (!(own in MAY_IMPORT)) {
      const message = `src/${own} has no import rule; add it to MAY_IMPORT in eslint.config.js`;
      return { Program: (node) => context.report({ node, message }) };
    }
    function check({ source }) {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const other = folderOf(resolve(dirname(context.filename), source.value));
      if ([own, 'model', ...MAY_IMPORT[own]].includes(other)) return;
      context.report({ node: source, message: `src/${own} may not import src/${other}.` });
    }
    return { 'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration, TSImportType': check };
  },
};

export default defineConfig(
  { ignores: ['dist', 'build', 'coverage'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  {
    files: ['src/**/*.ts', 'bench/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
    },
  },
  { files: ['src/**/*.ts'], plugins: { layout: { rules: { layers } } }, rules: { 'layout/layers': 'error' } },
);
