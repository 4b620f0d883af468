import { afterEach, expect, test, vi } from 'vitest';
import { HOUR, newServerCert } from '../../../e2e/support/certificates.js';
import { Metrics } from '../src/telemetry/metrics.js';
import { ServerCertificate } from '../src/transport/certificate.js';

afterEach(() => vi.restoreAllMocks());

const start = Date.now();
const pairFor = (fromHour, toHour) => {
  const [notBefore, notAfter] = [fromHour, toHour].map((hour) => start + hour * HOUR);
  const { pem, keyPem } = newServerCert({ notBefore, notAfter });
  return { certificate: pem, key: keyPem };
};

test.each([
  ['is taken when it starts', [-1, 9], [2, 9], 3],
  ['is taken when the old one ends first', [-1, 0.5], [2, 9], 1],
])('a server certificate that is not valid yet %s', (_name, old, renewed, hourOfChange) => {
  let files = pairFor(...old);
  const [used, lines] = [[], []];
  const log = { write: (level, message) => lines.push(`${level} ${message}`) };
  const certificate = new ServerCertificate(() => files, { log, metrics: new Metrics() });
  files = pairFor(...renewed);
  for (const hour of [0, 0.1, hourOfChange]) {
    vi.spyOn(Date, 'now').mockReturnValue(start + hour * HOUR);
    certificate.reload((pair) => used.push([hour, pair]));
  }
  expect(used).toEqual([[hourOfChange, files]]);
  expect(lines).toEqual([
    'warn keeping the old server certificate until the new one is valid',
    'info server certificate reloaded',
  ]);
});
