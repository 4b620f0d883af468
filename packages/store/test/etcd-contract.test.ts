import { randomUUID } from 'node:crypto';
import { beforeAll, expect, test } from 'vitest';
import { EtcdStore } from '#store';
import { Etcd } from '../../../e2e/support/etcd.js';
import { testContract } from './contract.js';
import { put } from './support.js';

let etcd;
beforeAll(async () => {
  etcd = await Etcd.start();
});

testContract(() => new EtcdStore({ endpoints: etcd.endpoints, prefix: `/${randomUUID()}` }));

test('a prefix does not reach a longer one', async () => {
  const [short, long] = ['/p', '/p-staging'].map(
    (prefix) => new EtcdStore({ endpoints: etcd.endpoints, prefix }),
  );
  await put(long, 'k', 'x');
  expect((await short.range({ prefix: '', limit: 10 })).entries).toEqual([]);
  short.close();
  long.close();
});
