// One cluster's life as a real verifier sees it, by the manual's commands and with the tokens of a real
// kube-apiserver: it is connected, rotates its key, loses the old one, and is removed.
import { createPublicKey } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { serverCa } from '../support/certificates.js';
import { ControlPlane } from '../support/control-plane.js';
import { blocks, terminal } from '../support/manual.js';
import { ROOT, tempDir, tempFile, TOOLS } from '../support/processes.js';
import { Replica } from '../support/replica.js';

export interface Verifier {
  audience: string;
  /** Whether it fetches the keys at the first token with a new `kid`. */
  learnsAtOnce: boolean;
  /** `shell` is the reader's terminal. */
  trust(issuer: string, shell: (script: string) => Promise<string>): Promise<void>;
  accepts(token: string): Promise<boolean>;
  /** Gets the manual's command, which prints the script for Vault. */
  dropKeys(command: string, shell: (script: string) => Promise<string>): Promise<void>;
}

export async function tellStory(verifier: Verifier): Promise<void> {
  const [cwd, roots] = [tempDir(), tempFile('roots.crt', serverCa.pem)];
  const [cluster, replica] = await Promise.all([
    ControlPlane.start(),
    Replica.start(['--public-max-age=1s']),
  ]);
  const env = {
    PATH: `${join(ROOT, 'dist/bin')}:${TOOLS}:${process.env.PATH}`,
    KUBECONFIG: cluster.kubeconfig,
    NODE_EXTRA_CA_CERTS: roots,
  };
  const shell = terminal(cwd, env, { 'https://discovery.example.com': replica.url });
  const connect = (anchor) => blocks(`docs/connect.md#${anchor}`);
  const policy = (anchor) => blocks(`docs/policy.md#${anchor}`);
  const status = (command = blocks('docs/status.md#check-an-issuer')[0]) =>
    shell(`${command.trim()} || echo "exit $?"`);
  const newToken = async () =>
    (await cluster.kubectl(`create token app --audience ${verifier.audience}`)).trim();

  // The cluster changes its issuer by the flags that `status` prints for each round.
  await cluster.kubectl('create serviceaccount default');
  await cluster.kubectl('create serviceaccount app');
  await shell(connect('1-make-a-universe'), connect('2-publish-the-clusters-keys'));
  for (const advice of ['Next is round 1', 'has finished round 1']) {
    const printed = await status();
    expect(printed).toMatch(new RegExp(`${advice}.*wrong-issuer: .*exit 1\n$`, 's'));
    cluster.issuerFlags = printed.match(/(?<=^ {2})--service-account-\S+$/gm);
    await cluster.restart();
  }
  expect(await status()).toMatch(/both rounds of the change are done.*No problem found/s);

  await verifier.trust(await shell('printf %s "$ISSUER"'), shell);
  // A verifier may remember a token that it has accepted, so each check has one of its own.
  const oldTokens = [];
  while (oldTokens.length < 5) oldTokens.push(await newToken());
  const acceptsOldKey = () => verifier.accepts(oldTokens.pop());
  await expect.poll(async () => verifier.accepts(await newToken())).toBe(true);

  // A rotation. The cluster gives out no token of the new key before that is published.
  const [makeKey, publish] = connect('rotate-a-signing-key');
  const leaked = createPublicKey(readFileSync(cluster.signingKey));
  await shell(makeKey);
  cluster.signingKey = join(cwd, 'new.key');
  cluster.verifyingKeys.push(join(cwd, 'new.pub'));
  await cluster.restart();
  expect(await acceptsOldKey()).toBe(true);
  await shell(publish);
  expect(await acceptsOldKey()).toBe(true);
  const acceptsNewKey = async () => verifier.accepts(await newToken());
  if (!verifier.learnsAtOnce) await expect.poll(acceptsNewKey).toBe(true);
  expect([await acceptsNewKey(), await acceptsOldKey()]).toEqual([true, true]);
  expect(await status()).toContain('No problem found. The issuer serves 2 keys');

  // The old key has leaked. Taking it out of the JWKS cuts nobody off, and the last step does.
  writeFileSync(join(cwd, 'leaked.pub'), leaked.export({ type: 'spki', format: 'pem' }));
  await shell(policy('protect-an-issuer'), policy('a-signing-key-leaked')[0]);
  expect(await acceptsOldKey()).toBe(true);
  const [dropKeys, lastCheck] = policy('after-any-leak');
  await verifier.dropKeys(dropKeys, shell);
  await expect.poll(acceptsNewKey).toBe(true);
  expect(await acceptsOldKey()).toBe(false);
  expect(await status(lastCheck)).toMatch(/1 problem:\n {2}missing-key: .*withdrawnKeys/);

  await shell(connect('remove-a-cluster'));
  await verifier.dropKeys(blocks('docs/trust.md#make-a-verifier-drop-a-key')[0], shell);
  expect(await acceptsNewKey()).toBe(false);
}
