import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import common from '../../vitest.config.js';

export default defineConfig({
  root: fileURLToPath(new URL('../..', import.meta.url)),
  resolve: common.resolve,
  test: {
    include: ['e2e/cluster/*.cluster.ts'],
    // The story changes kube-apiserver's flags, which it can do only on the project's own node.
    exclude: process.env.CLUSTER_NODE ? [] : ['**/story.cluster.ts'],
    setupFiles: common.test.setupFiles,
    // Every file installs into the namespace that the manual names, and each of its tests goes on
    // from the one before.
    fileParallelism: false,
    bail: 1,
    reporters: ['verbose'],
    testTimeout: 20 * 60_000,
    hookTimeout: 10 * 60_000,
    expect: { poll: { timeout: 5 * 60_000, interval: 1000 } },
  },
});
