import { describe, expect, test } from 'vitest';
import { FileStore, MemoryStore } from '#store';
import { tempDir } from '../../../e2e/support/processes.js';
import { testContract } from './contract.js';
import { put } from './support.js';

describe('the memory store', () => testContract(() => new MemoryStore()));
describe('the file store', () => testContract(() => FileStore.open(tempDir())));

test('a restarted memory store does not reuse revisions', async () => {
  const first = new MemoryStore();
  let last;
  for (let i = 0; i < 2000; i++) last = await put(first, 'k', 'x');
  expect(await put(new MemoryStore(), 'k', 'x')).toBeGreaterThan(last);
});
