import { getHeapSpaceStatistics } from 'node:v8';
import { expect, test } from 'vitest';
import { growthPercent } from '../src/v8-tuning.js';

test.for([
  ['a small heap gets 32 MB', { old_space: 30, code_space: 2 }, 100],
  ['young objects do not make it large', { old_space: 32, new_space: 64, new_large: 40 }, 100],
  ['large objects do', { old_space: 32, large_object_space: 128 }, 20],
  ['a large heap gets a tenth', { old_space: 900 }, 10],
])('garbage between two collections: %s', ([, megabytes, expected]) => {
  const spaces = Object.entries(megabytes).map(([name, size]) => ({
    space_name: name,
    space_used_size: size * 1e6,
  }));
  expect(growthPercent(spaces)).toBe(expected);
});

test('this Node names its young generation as the rule expects', () => {
  expect(getHeapSpaceStatistics().map((space) => space.space_name)).toContain('new_space');
});
