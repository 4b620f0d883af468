import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const source = (name, file = 'index') =>
  fileURLToPath(new URL(`packages/${name}/src/${file}.ts`, import.meta.url));

/** Vitest starts the largest files first. These are small and slow, and would run last and alone. */
const SLOW = /install\/(package|release|real-cluster)|api\/expiry|ctl\/help/;

class SlowFirst extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    return sorted.toSorted((a, b) => SLOW.test(b.moduleId) - SLOW.test(a.moduleId));
  }
}

export default defineConfig({
  resolve: {
    alias: {
      '#pki/key-file': source('pki', 'key-file'),
      '#api': source('api'),
      '#pki': source('pki'),
      '#store': source('store'),
    },
  },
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
    sequence: { sequencer: SlowFirst },
    maxWorkers: 3,
    maxConcurrency: 3,
  },
});
