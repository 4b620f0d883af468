import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAMAGED_VALUE, FileStore } from '#store';
import { output, Process, ROOT, tempDir, waitFor } from '../../../e2e/support/processes.js';
import { pagesOf } from '../src/cache/pages.js';
import { openDatabase } from '../src/file/database.js';
import { put, write } from './support.js';

/** Node's arguments for a program that has the built store open as `store`. */
const program = (folder, body) => [
  '--input-type=module',
  '--eval',
  `import { DAMAGED_VALUE, FileStore } from '#store';
   const store = await FileStore.open(${JSON.stringify(folder)});
   const create = (key, value) =>
     store.commit({ key, value, expected: 0, group: key, deadline: Date.now() + 60_000 });
   ${body}`,
];

/** A closed store frees its folder a moment later. */
const reopen = (folder) => waitFor('the folder', () => FileStore.open(folder));

async function folderWith(count, value) {
  const folder = tempDir();
  const store = await FileStore.open(folder);
  const keyOf = (i) => `k/${i.toString(16).split('').reverse().join('')}`;
  await Promise.all(Array.from({ length: count }, (_, i) => write(store, keyOf(i), value, 0)));
  return { folder, store };
}

test('a killed writer leaves its acknowledged writes and no lock, and until then a second is refused', async () => {
  const folder = join(tempDir(), 'new', 'data.d');
  const body = 'for (let i = 0; ; i++) console.log((await create(`k${i}`, `v${i}`)).revision);';
  const writer = new Process(process.execPath, program(folder, body), { cwd: ROOT });
  await writer.until('some writes', () => writer.stdout.split('\n').length > 20);
  const refusal = `another process (ID ${writer.child.pid}) is using it`;
  await expect(FileStore.open(folder)).rejects.toThrow(refusal);
  writer.signal('SIGSTOP');
  await expect(FileStore.open(folder)).rejects.toThrow(refusal);
  const revisions = (await writer.kill()).stdout.trim().split('\n').map(Number);

  const store = await FileStore.open(folder);
  for (const [i, revision] of revisions.entries())
    expect((await store.get(`k${i}`)).entry).toEqual({ key: `k${i}`, value: `v${i}`, revision });
  expect(await put(store, 'next', 'x')).toBeGreaterThan(revisions.at(-1) + 1);
  expect(statSync(folder).mode & 0o777).toBe(0o700);
  store.close();
});

test('a reader beside a writer keeps one revision, and cannot write', async () => {
  const folder = tempDir();
  const body = 'for (let i = 0; ; i++) console.log((await create(`k${i}`, "x")).revision);';
  const writer = new Process(process.execPath, program(folder, body), { cwd: ROOT });
  const acknowledged = () => writer.stdout.split('\n').length - 1;
  const before = await writer.until('a write', acknowledged);
  const reader = await FileStore.open(folder, { readOnly: true });
  const first = await reader.range({ prefix: 'k', limit: 1e6 });
  expect(first.entries.length).toBeGreaterThanOrEqual(before);
  await writer.until('more writes', () => acknowledged() > first.entries.length + 200);
  expect(await reader.range({ prefix: 'k', limit: 1e6 })).toEqual(first);
  await expect(write(reader, 'new', 'x', 0)).rejects.toMatchObject({ reason: 'denied' });
  reader.close();
  await writer.kill();
});

test("a reader with the writer's process ID, as in another container, is told so", async () => {
  const { folder, store } = await folderWith(1, 'x');
  await expect(FileStore.open(folder, { readOnly: true })).rejects.toThrow("writer's container");
  store.close();
});

test('revisions do not repeat from an old copy, nor after the clock is set back', async () => {
  const { folder, store } = await folderWith(1, 'x');
  const copy = tempDir();
  cpSync(join(folder, 'store.mdb'), join(copy, 'store.mdb'));
  const last = await put(store, 'k', 'y');
  store.close();
  const restored = await FileStore.open(copy);
  expect(await put(restored, 'k', 'z')).toBeGreaterThan(last);
  restored.close();

  const early = '--import=data:text/javascript,performance.now=()=>-1e9';
  const args = [early, ...program(folder, 'console.log((await create("new", "x")).revision)')];
  expect(Number(await output(process.execPath, args, { cwd: ROOT }))).toBeGreaterThan(last);
});

test('a write that is under way at the close is answered, and kept', async () => {
  const { folder, store } = await folderWith(0);
  const writing = write(store, 'k', 'x', 0);
  // One round to gather it, and one that brings no other write.
  await new Promise(setImmediate);
  await new Promise(setImmediate);
  store.close();
  const { revision } = await writing;
  await expect(write(store, 'late', 'x', 0)).rejects.toMatchObject({ outcomeUnknown: false });
  const again = await reopen(folder);
  expect((await again.get('k')).entry.revision).toBe(revision);
  again.close();
});

test('a write that the disk refuses fails alone', async () => {
  const body = `
    const outcomes = [];
    for (const [key, size] of [['a', 10], ['b', 3e6], ['c', 10]])
      outcomes.push(await create(key, 'x'.repeat(size)).then(() => 'stored', ({ name }) => name));
    const { entries } = await store.range({ prefix: '', upTo: 'c', limit: 9 });
    console.log(...outcomes, ...entries.map(({ key }) => key));`;
  const limited = ['-c', 'ulimit -f 1000; exec "$@"', '-', process.execPath];
  expect(await output('bash', [...limited, ...program(tempDir(), body)], { cwd: ROOT })).toBe(
    'stored StoreError stored a c\n',
  );
});

test('100,000 keys are read whole at one revision while they change', async () => {
  const { store } = await folderWith(100_000, 'x');
  const { revision } = await store.get('k/0');
  const keys = new Set();
  for await (const { entries } of pagesOf(store, 'k/', revision)) {
    for (const { key } of entries) keys.add(key);
    await put(store, `k/f${keys.size}`, undefined);
    await put(store, `k/new${keys.size}`, 'x');
  }
  expect(keys.size).toBe(100_000);
  expect([...keys].filter((key) => key.includes('new'))).toEqual([]);
  store.close();
});

test.each([
  ['is no database', (path) => writeFileSync(path, 'junk'.repeat(5000)), 'not an LMDB file'],
  ['is cut short', (path) => truncateSync(path, 100_000), 'store.mdb is cut short'],
  ['is empty', (path) => truncateSync(path, 0), 'store.mdb is empty'],
  [
    'has a page of zeros',
    (path) => {
      const bytes = readFileSync(path);
      const page = bytes.lastIndexOf('/k/1') & ~4095;
      writeFileSync(path, bytes.fill(0, page, page + 4096));
    },
    'store.mdb is damaged',
  ],
  [
    'comes from a newer release',
    async (path) => {
      const database = openDatabase(path, false);
      await database.put(Buffer.from('state'), Buffer.from('{"format":2}'));
      await database.close();
    },
    'format 2, from a newer release',
  ],
])('a file that %s is refused, and left as it is', async (_name, damage, message) => {
  const { folder: source, store } = await folderWith(50, 'x'.repeat(10_000));
  const folder = tempDir();
  const path = join(folder, 'store.mdb');
  cpSync(join(source, 'store.mdb'), path);
  store.close();
  await damage(path);
  const { size, mtimeMs } = statSync(path);
  for (const readOnly of [false, false, true])
    await expect(FileStore.open(folder, { readOnly })).rejects.toThrow(message);
  expect(statSync(path)).toMatchObject({ size, mtimeMs });
});

/** A copy of a store of 40 entries, in whose file one bit is flipped wherever a text stands. */
async function withFlip(text, at, bit = 1) {
  const { folder: source, store } = await folderWith(0);
  const keys = Array.from({ length: 40 }, (_, i) => `k/${100 + i}`);
  await Promise.all(keys.map((key) => write(store, key, `value of ${key}`, 0)));
  const [folder, bytes] = [tempDir(), readFileSync(join(source, 'store.mdb'))];
  store.close();
  for (let found = bytes.indexOf(text); found >= 0; found = bytes.indexOf(text, found + 1))
    bytes[found + at] ^= bit;
  writeFileSync(join(folder, 'store.mdb'), bytes);
  return { folder, keys };
}

const valuesIn = async (store) =>
  (await store.range({ prefix: 'k/', limit: 100 })).entries.map(({ value }) => value);

test('a flipped bit in a value makes that entry unreadable, until it is written again', async () => {
  const { folder, keys } = await withFlip('value of k/120', 0);
  const store = await FileStore.open(folder);
  expect(await valuesIn(store)).toEqual(
    keys.map((key) => (key === 'k/120' ? DAMAGED_VALUE : `value of ${key}`)),
  );
  await put(store, 'k/120', 'new');
  expect((await store.get('k/120')).entry.value).toBe('new');
  store.close();
});

test.each([
  ['/k/120', 3, 64],
  ['/k/120', 5, 1],
  ['/k/120', 0, 2],
  ['#k/120', 3, 16],
])('a flipped bit in the key %s, at %i, loses and invents no entry', async (text, at, bit) => {
  const { folder, keys } = await withFlip(text, at, bit);
  await expect(FileStore.open(folder, { readOnly: true })).rejects.toThrow('has damaged keys');
  const store = await FileStore.open(folder);
  expect(await valuesIn(store)).toEqual(keys.map((key) => `value of ${key}`));
  expect(readdirSync(folder).filter((name) => name.includes('.damaged-'))).toHaveLength(1);
  store.close();
});

test('a folder that has lost its store is not taken for a new one', async () => {
  const { folder, store } = await folderWith(1, 'x');
  store.close();
  rmSync(join(folder, 'store.mdb'));
  await expect.poll(() => FileStore.open(folder).catch(String)).toContain('store.mdb is missing');
});

test('a store opens where nothing can be written, and moves its revision on once it can', async () => {
  const folder = tempDir();
  const node = (limit, body) =>
    output(
      'bash',
      ['-c', `ulimit -S -f ${limit}; exec "$@"`, '-', process.execPath, ...program(folder, body)],
      { cwd: ROOT },
    );
  const first = Number(await node('unlimited', 'console.log((await create("k", "x")).revision)'));
  const body = `
    const { entry, revision } = await store.get('k');
    const refused = await create('a', 'x').catch(({ name }) => name);
    (await import('node:child_process')).execFileSync('prlimit', ['--fsize=unlimited:', '--pid=' + process.pid]);
    console.log(entry.value, revision, refused, (await create('b', 'x')).revision > revision + 1);`;
  expect(await node(8, body)).toBe(`x ${first} StoreError true\n`);
});

test('a reader makes no store where there is none', async () => {
  const folder = join(tempDir(), 'typo');
  await expect(FileStore.open(folder, { readOnly: true })).rejects.toThrow('it has no store.mdb');
  expect(existsSync(folder)).toBe(false);
});

test('lmdb is not loaded until a folder is opened', async () => {
  const loaded = 'console.log(process.report.getReport().sharedObjects.join().includes("lmdb"))';
  const unused = ['--input-type=module', '--eval', `import '#store'; ${loaded}`];
  expect(await output(process.execPath, unused, { cwd: ROOT })).toBe('false\n');
  expect(await output(process.execPath, program(tempDir(), loaded), { cwd: ROOT })).toBe('true\n');
});
