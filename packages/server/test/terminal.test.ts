import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { Terminal } from '../src/commands/terminal.js';

test.each([
  [true, '\r\x1b[KImporting: 1 of 2,000 (0%)\r\x1b[K'],
  [false, undefined],
])('progress, where standard error is a terminal: %s', (isTTY, shown) => {
  const [output, errors] = [new PassThrough(), Object.assign(new PassThrough(), { isTTY })];
  const terminal = new Terminal(output, errors);
  terminal.progress('Importing', 2000)();
  terminal.print('done \x1b[2J');
  expect([output.read().toString(), errors.read()?.toString()]).toEqual([
    'done \\u001b[2J\n',
    shown,
  ]);
});
