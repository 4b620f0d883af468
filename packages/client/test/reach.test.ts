import { expect, test } from 'vitest';
import { privateReason } from '../src/doctor/reach.js';

test.each([
  ['oidc.example.com', ['203.0.113.7'], undefined],
  ['oidc.example.com', ['10.0.0.1', '2001:db8::1'], undefined],
  ['oidc.example.com', [], undefined],
  ['172.32.0.1', [], undefined],
  ['2001:db8::1', [], undefined],
  ['oidc.example.com', ['10.0.0.1', 'fd00::1'], 'only private addresses'],
  ['oidc.example.com', ['100.100.1.1'], 'only private addresses'],
  ['oidc.example.com', ['::ffff:192.168.1.1'], 'only private addresses'],
  ['172.31.0.1', [], 'private address'],
  ['::1', [], 'private address'],
  ['localhost', [], 'private name'],
  ['kubernetes.default.svc', ['203.0.113.7'], 'private name'],
  ['kubernetes.default.svc.cluster.local.', [], 'private name'],
])('%s at %j: %s', (host, addresses, reason) => {
  expect(privateReason(host, addresses)).toEqual(reason && expect.stringContaining(reason));
});
