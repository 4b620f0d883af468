import { generateKeyPairSync } from 'node:crypto';
import { describe, test } from 'vitest';
import { Etcd } from '../../../e2e/support/etcd.js';
import { tempFile, waitFor } from '../../../e2e/support/processes.js';
import { Proxy } from '../../../e2e/support/proxy.js';
import { openEtcd, refusal, watching } from './etcd-support.js';
import { put, write } from './support.js';

const ROOT = '--user=root:root';
const as = (password) => () => ({ login: { username: 'service', password } });

async function etcdWithUsers({ args = [], permission, enable = true } = {}) {
  const etcd = await Etcd.start({ args: ['--bcrypt-cost=4', ...args] });
  await etcd.addUsers('s3cret', permission);
  if (enable) await etcd.ctl(['auth', 'enable']);
  return etcd;
}

describe.concurrent('a login', () => {
  test('works before logins are turned on, and through turning them on and off', async ({
    expect,
  }) => {
    const etcd = await etcdWithUsers({ enable: false });
    const { store, errors } = openEtcd(etcd.endpoints, as('s3cret'));
    const watch = await watching(store);
    await put(store, 'before', 'x');
    await etcd.ctl(['auth', 'enable']);
    await write(store, 'during', 'x', 0);
    await etcd.ctl([ROOT, 'auth', 'disable']);
    await write(store, 'after', 'x', 0);
    // Turning them off forgets all tokens.
    await etcd.ctl(['auth', 'enable']);
    await write(store, 'again', 'x', 0);
    await expect.poll(() => watch.keys).toContain('again');
    expect(errors).toEqual([]);
  });

  test('is repeated when a change to another user makes its token stale', async ({ expect }) => {
    const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
    const key = tempFile('jwt.key', privateKey.export({ type: 'pkcs1', format: 'pem' }));
    const etcd = await etcdWithUsers({
      args: [`--auth-token=jwt,priv-key=${key},sign-method=RS256`],
    });
    const { store, errors } = openEtcd(etcd.endpoints, as('s3cret'));
    const watch = await watching(store);
    await etcd.ctl([ROOT, 'user', 'add', 'a:a']);
    expect((await write(store, 'k', 'x', 0)).committed).toBe(true);
    await etcd.ctl([ROOT, 'user', 'add', 'b:b']);
    expect((await store.get('k')).entry.value).toBe('x');
    await expect.poll(() => watch.keys).toContain('k');
    expect([errors, watch.ended]).toEqual([[], false]);
  });

  test('that fails leaves no connections behind, and takes up a new password at once', async ({
    expect,
  }) => {
    const etcd = await etcdWithUsers();
    const proxy = await Proxy.start(etcd.members[0].port);
    let password;
    const { store } = openEtcd([proxy.url], () => as(password)());
    for (let attempt = 0; attempt < 8; attempt++) {
      password = `wrong${attempt}`;
      await expect(write(store, 'k', 'x', 0)).rejects.toMatchObject({
        ...refusal('denied'),
        message: expect.stringMatching(/^cannot log in as service: .*authentication failed/),
      });
    }
    password = 's3cret';
    expect((await write(store, 'k', 'x', 0)).committed).toBe(true);
    await expect.poll(() => proxy.connections).toBe(2);
    store.close();
    await expect.poll(() => proxy.connections).toBe(0);
  });

  test('inherits no back-off from the attempts before it', async ({ expect }) => {
    const etcd = await etcdWithUsers();
    const proxy = await Proxy.start(etcd.members[0].port);
    const { store } = openEtcd([proxy.url], as('s3cret'));
    proxy.block();
    for (let attempt = 0; attempt < 5; attempt++)
      await expect(write(store, 'k', 'x', 0)).rejects.toMatchObject(refusal('unavailable'));
    proxy.blocked = false;
    expect((await write(store, 'k', 'x', 0)).committed).toBe(true);
  });

  test('may take longer than the call that needs it', async ({ expect }) => {
    const etcd = await etcdWithUsers();
    const proxy = await Proxy.start(etcd.members[0].port);
    proxy.delay = { text: 's3cret', milliseconds: 4500 };
    const { store, errors } = openEtcd([proxy.url], as('s3cret'));
    const hasty = { key: 'k', value: 'x', expected: 0, group: 'g', deadline: Date.now() + 500 };
    await expect(store.commit(hasty)).rejects.toMatchObject({ reason: 'timeout' });
    await waitFor('a read', () => store.get('k'));
    // The write that outlived its deadline was never sent.
    expect((await store.get('k')).entry).toBeUndefined();
    expect(errors.map(({ message }) => message)).toContain(
      'the login to etcd left no time for a write',
    );
  });

  test('with a role that cannot write is denied, and keeps its connection', async ({ expect }) => {
    const etcd = await etcdWithUsers({ permission: 'read' });
    const { store } = openEtcd(etcd.endpoints, as('s3cret'));
    const watch = await watching(store);
    for (let attempt = 0; attempt < 3; attempt++)
      await expect(write(store, 'k', 'x', 0)).rejects.toMatchObject(refusal('denied'));
    await store.checkSound();
    await etcd.ctl([ROOT, 'put', '/discovery/seen', 'x']);
    await expect.poll(() => watch.keys).toEqual(['seen']);
    expect(watch.ended).toBe(false);
  });
});
