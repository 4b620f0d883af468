// What `trust vault` prints, run as it is against a real Vault that does not know the server's CA.
import { beforeAll, expect, test } from 'vitest';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { Vault } from '../support/vault.js';
import { signToken } from '../support/verifier.js';
import { ctl, serverCaFile } from './support.js';

const [key, leaked] = [signingKey(), signingKey()];
const member = new Universe().member();
let vault, replica, issuer;

async function publish(...keys) {
  await member.apply(replica, { oidc: { keys: keys.map(({ jwk, kid }) => ({ ...jwk, kid })) } });
  await expect.poll(() => member.universe.kids(replica)).toHaveLength(keys.length);
}

beforeAll(async () => {
  [vault, replica] = await Promise.all([Vault.start({ trustsServerCa: false }), Replica.start()]);
  issuer = `${replica.url}/${member.universe.id}/`;
});

const trust = (...flags) => ctl(['trust', 'vault', issuer, ...flags]);
const token = (signer, account, aud = 'mine') =>
  signToken(signer, issuer, {}, { aud, sub: `system:serviceaccount:${account}` });

test('accounts and a namespace log in for an hour, and --drop-keys shuts out an old key', async () => {
  await publish(key, leaked);
  const flags = ['--service-account=default/app', '--service-account=ci/*', '--audience=mine'];
  const failed = await vault.sh(await trust(...flags));
  expect(failed.code).toBe(1);
  expect(failed.stderr).toMatch(/error checking oidc discovery URL.*add --server-ca/s);
  expect(failed.stdout).not.toContain('/role/');

  const script = await trust(...flags, '--server-ca', serverCaFile());
  await vault.trust(script);
  const [app, ci] = await vault.trust(script);
  const accepted = async (role, ...rest) => (await vault.login(role, token(...rest))).ok;
  for (const [role, account] of [
    [app, 'default:app'],
    [ci, 'ci:any'],
  ]) {
    const { auth } = await vault.login(role, token(key, account));
    expect(auth.lease_duration).toBe(3600);
    const renewed = await vault.api(
      'auth/token/renew-self',
      { increment: '48h' },
      auth.client_token,
    );
    expect(renewed.auth.lease_duration).toBeLessThanOrEqual(3600);
    for (const other of ['default:other', 'ci-2:any'])
      expect(await accepted(role, key, other)).toBe(false);
    expect(await accepted(role, key, account, 'vault')).toBe(false);
  }

  await publish(key);
  const session = await vault.login(app, token(leaked, 'default:app'));
  expect(await vault.sessionLives(session)).toBe(true);
  const dropped = await vault.sh(await trust('--drop-keys'));
  expect(dropped.code, dropped.stderr).toBe(0);
  expect(await vault.sessionLives(session)).toBe(false);
  expect(await accepted(app, leaked, 'default:app')).toBe(false);
  expect(await accepted(app, key, 'default:app')).toBe(true);

  await replica.process.kill();
  expect(await vault.sh(await trust('--drop-keys'))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('still has the old keys'),
  });
});
