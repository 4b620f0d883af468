import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

const PACKAGES = 'api|pki|store|server|client';
const IO = '^(node:)?(fs|tls|https?|child_process)(/|$)';
const NEEDS_TOOL = 'A test that needs a fetched tool belongs in e2e/, or in a file named etcd-*.';

/** Imports point one way: server and client use the three libraries, which use none of ours. */
function importRule(name, ...forbidden) {
  const [own] = name.split('/');
  const patterns = [
    {
      regex: `^(\\.\\./)+(packages/)?((${PACKAGES})/(src|test)|e2e|bench|dist)/`,
      message: 'Reach another package through #api, #pki or #store.',
    },
    { regex: '^universe-discovery', message: 'Only programs outside packages/ use the export.' },
    { regex: '^express$', message: "Use the server's kube/express.ts, whose types are true." },
    ...forbidden.map((regex) => ({ regex, message: `${name} must not depend on this.` })),
  ];
  return {
    files: [`packages/${own}/src${name.slice(own.length)}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
}

/** The server's folders, lowest first. Each may import only from the rows above its own. */
export const SERVER_LAYERS = [
  ['telemetry', 'managed-fields'],
  ['config', 'fairness', 'records', 'clock'],
  ['transport', 'revocation'],
  ['access', 'publishing'],
  ['kinds', 'key-history'],
  ['registry'],
  ['export-format', 'holding'],
  ['replica'],
  ['oidc', 'kube'],
  ['commands'],
];
/** These put the folders together. */
const COMPOSITION = ['server', 'main', 'dev'];

const layerRules = SERVER_LAYERS.flatMap((layer, level) =>
  layer.map((folder) => {
    const notBelow = [...SERVER_LAYERS.slice(level).flat(), ...COMPOSITION].filter(
      (each) => each !== folder,
    );
    return importRule(`server/${folder}`, `^(\\.\\./)+(${notBelow.join('|')})(/|\\.js$)`);
  }),
);

export default defineConfig(
  { ignores: ['dist', '.tools', '.dev'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { ignoreRestSiblings: true, argsIgnorePattern: '^_' },
      ],
    },
  },
  {
    files: ['packages/*/src/**/*.ts', 'bench/**/*.ts', 'scripts/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-unused-vars': [
        'error',
        { ignoreRestSiblings: true, argsIgnorePattern: '^_' },
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      'no-restricted-properties': [
        'error',
        ...['toLegacyObject', 'getPeerCertificate'].map((property) => ({
          property,
          message: "It can abort Node 24: see pki's names.ts.",
        })),
      ],
    },
  },
  importRule('api', '^#', IO),
  importRule('pki', '^#', IO),
  importRule('store', '^#', '^(node:)?https?$'),
  importRule('server'),
  ...layerRules,
  importRule('client', '^#store'),
  {
    // These files make up `make quick`, which runs where no tool has been fetched.
    files: ['packages/*/test/**'],
    ignores: ['**/etcd-*'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '/support/(etcd|kubectl|control-plane|released)\\.js$', message: NEEDS_TOOL },
            { regex: '/support/processes\\.js$', importNames: ['tool'], message: NEEDS_TOOL },
          ],
        },
      ],
    },
  },
);
