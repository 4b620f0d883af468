import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (name) => fileURLToPath(new URL(`packages/${name}/src/index.ts`, import.meta.url));

export default defineConfig({
  resolve: { alias: { '#api': source('api'), '#pki': source('pki'), '#store': source('store') } },
  test: {
    include: [
      'packages/*/test/**/*.test.ts',
      'e2e/**/*.test.ts',
      ...(process.env.SOAK_ROUNDS ? ['e2e/**/*.soak.ts'] : []),
    ],
    setupFiles: ['e2e/support/setup.ts'],
    // These only catch hangs: tests wait for conditions, and speed belongs to the benchmark.
    testTimeout: 120_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 30_000, interval: 50 } },
    maxWorkers: 3,
    maxConcurrency: 3,
  },
});
