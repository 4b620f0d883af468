import { expect, test } from 'vitest';
import { parseProxyHeader } from '../src/transport/proxy-header.js';

const v1 = (line) => Buffer.from(`PROXY ${line}\r\n`, 'latin1');
const v2 = (command, family, hex = '') =>
  Buffer.from(
    `0d0a0d0a000d0a515549540a${command}${family}${(hex.length / 2).toString(16).padStart(4, '0')}${hex}`,
    'hex',
  );
const IPV4 = 'c00002017f000001d43101bb';
const IPV6 = `20010db8${'0'.repeat(22)}0a${'0'.repeat(31)}1d43101bb`;

test.each([
  [v1('TCP4 192.0.2.1 127.0.0.1 54321 443'), '192.0.2.1'],
  [v1('TCP6 2001:0DB8:0:0::000A ::1 54321 443'), '2001:db8::a'],
  [v1('TCP6 ::ffff:c000:201 ::1 0 65535'), '::ffff:192.0.2.1'],
  [v1('UNKNOWN'), undefined],
  [v1(`UNKNOWN ${'x'.repeat(91)}`), undefined],
  [v2('21', '11', IPV4), '192.0.2.1'],
  [v2('21', '21', IPV6), '2001:db8::a'],
  [v2('21', '11', `${IPV4}ea0003010203040100${'00'.repeat(256)}`), '192.0.2.1'],
  [v2('20', '00'), undefined],
  [v2('20', '11', IPV4), undefined],
  [v2('21', '00'), undefined],
  [v2('21', '31', '00'.repeat(216)), undefined],
])('header %# is read whole, and not before it is', (header, source) => {
  for (let length = 1; length < header.length; length++)
    expect(parseProxyHeader(header.subarray(0, length))).toBeUndefined();
  for (const after of ['', '\x16\x03\x01\r\n'])
    expect(parseProxyHeader(Buffer.concat([header, Buffer.from(after)]))).toEqual({
      length: header.length,
      source,
    });
});

test.each([
  [Buffer.of(0x16), 'no PROXY header'],
  [Buffer.from('\r\n\r\nGET'), 'no PROXY header'],
  [v1(`UNKNOWN ${'x'.repeat(92)}`), 'longer than 107'],
  [v1('TCP4 192.0.2.1 127.0.0.1 1'), 'two addresses'],
  [v1('TCP4 192.0.2.01 127.0.0.1 1 2'), 'two addresses'],
  [v1('TCP4 ::1 ::1 1 2'), 'two addresses'],
  [v1('TCP6 fe80::1%eth0 ::1 1 2'), 'two addresses'],
  [v1('TCP4 192.0.2.1 127.0.0.1 65536 2'), 'two ports'],
  [v1('TCP4 192.0.2.1 127.0.0.1 1 2\n'), 'two ports'],
  [v2('31', '11', IPV4), 'version or command'],
  [v2('22', '11', IPV4), 'version or command'],
  [v2('21', '41', IPV4), 'family'],
  [v2('21', '21', IPV4), 'too short'],
])('bad header %# is refused', (header, cause) => {
  expect(() => parseProxyHeader(header)).toThrow(cause);
});
