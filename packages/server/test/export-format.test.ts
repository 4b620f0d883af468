import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { View } from '#store';
import { tempFile } from '../../../e2e/support/processes.js';
import { Archive } from '../src/export-format/archive.js';
import { writeArchive } from '../src/export-format/format.js';

const header = { identity: 'store', revision: 9, time: '2026-12-21T00:00:00.000Z' };
const entries = [
  { key: 'v1/u/ns/n\xc5\x93ud', revision: 7, value: '{"name":"nœud\u2028"}\n' },
  { key: 'v1/u/ns/b', revision: 5, value: '' },
];

// Backups hold text like this for good: never edit it.
const VERSION_1 = `{"format":"universe-discovery","version":1,"identity":"store","revision":9,"time":"2026-12-21T00:00:00.000Z","check":"b8dfa1f4fa00082a"}
{"key":"v1/u/ns/n\xc5\x93ud","revision":7,"value":"{\\"name\\":\\"nœud\u2028\\"}\\n","check":"cdecde6f255c2d2f"}
{"key":"v1/u/ns/b","revision":5,"value":"","check":"fd0bd914bb961ac4"}
{"end":true,"entries":2,"check":"fd8bd853ce1209ec"}
`;

const path = tempFile('export.jsonl', '');
const views = [new View({ root: 'v1/', inspect: () => 0, historyBytes: 0 })];

async function textOf(list) {
  let text = '';
  for await (const chunk of writeArchive(header, list)) text += chunk;
  return text;
}

async function read(content, between = () => {}) {
  writeFileSync(path, content);
  const file = await open(path);
  try {
    const archive = await Archive.open(file);
    const [positions, found] = [[], []];
    for await (const { position } of archive.entries(views)) positions.push(position);
    between();
    for (const position of positions) found.push(await archive.entryAt(position));
    return { header: archive.header, entries: found };
  } finally {
    await file.close();
  }
}

test('version 1 is written and read, also with the line ends of a terminal', async () => {
  expect(await textOf(entries)).toBe(VERSION_1);
  for (const text of [VERSION_1, VERSION_1.replaceAll('\n', '\r\n')])
    expect(await read(text)).toEqual({ header, entries });
});

test('lines longer than a read come back whole', async () => {
  const large = [1, 2, 3].map((n) => ({
    key: `v1/u/${n}`,
    revision: n,
    value: 'œ'.repeat(n * 99_991),
  }));
  expect((await read(await textOf(large))).entries).toEqual(large);
});

test('a cut or a change at any byte is refused, by its line', async () => {
  const bytes = Buffer.from(VERSION_1.trimEnd());
  for (let at = 0, line = 1; at < bytes.length; at++) {
    const atLineEnd = bytes[at] === 10;
    await expect(read(bytes.subarray(0, at))).rejects.toThrow(
      `line ${atLineEnd ? line + 1 : line} `,
    );
    await expect(read(bytes.with(at, bytes[at] ^ 1))).rejects.toThrow(`line ${line} `);
    if (atLineEnd) line++;
  }
});

const lines = VERSION_1.split(/(?<=\n)/);
test.each([
  ['line 2 fails its check', () => [0, 2, 3].map((n) => lines[n]).join('')],
  ['line 2 fails its check', () => [0, 2, 1, 3].map((n) => lines[n]).join('')],
  ['line 2 fails its check', () => `${lines[0]}\n`],
  ['line 5 comes after', () => VERSION_1 + VERSION_1],
  ['line 1 is not the start of an export', () => Buffer.from(VERSION_1, 'utf16le')],
  ['line 2 has the key "v9/u/k", of a kind', () => textOf([{ ...entries[0], key: 'v9/u/k' }])],
  ['line 2 has the key "identity"', () => textOf([{ ...entries[0], key: 'identity' }])],
  ['line 2 lacks a field', () => textOf([{ ...entries[0], key: 'v1/u/œ' }])],
  ['line 1 is too long', () => Buffer.alloc(65 * 2 ** 20)],
])('%s', async (cause, make) => {
  await expect(read(await make())).rejects.toThrow(cause);
});

test('a file that changes after its check is not used', async () => {
  const edit = () => writeFileSync(path, VERSION_1.replace('ns/b', 'ns/c'));
  await expect(read(VERSION_1, edit)).rejects.toThrow('line 3 fails its check');
});
