// What `trust` prints, read by OpenTofu with the real providers, and by a real kube-apiserver.
import { realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ControlPlane } from '../support/control-plane.js';
import { output, run, tempDir, tempFile, tool, TOOLS } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { signToken } from '../support/verifier.js';
import { ctl, serverCaFile } from './support.js';

const ISSUERS = [`https://d.example/${'a'.repeat(64)}/`, "https://d.example/it's/$(false);&*!"];

test.for(['aws', 'entra', 'google', 'vault'])(
  'Terraform for %s is formatted and valid, with two issuers and further accounts in one folder',
  { timeout: 600_000 },
  async (verifier) => {
    const cwd = tempDir();
    const many = [
      '--service-account=a/b',
      `--service-account=ci/${verifier === 'entra' ? 'c' : '*'}`,
    ];
    const outputs = [
      [ISSUERS[0], '--service-account=default/app'],
      [ISSUERS[0], ...many, '--existing'],
      [ISSUERS[1], ...many, '--audience=mine', `--server-ca=${serverCaFile()}`],
    ];
    const texts = [];
    for (const [index, flags] of outputs.entries()) {
      texts.push(await ctl(['trust', verifier, ...flags, '-o', 'terraform']));
      writeFileSync(join(cwd, `${index}.tf`), texts.at(-1));
    }
    const mirror = JSON.stringify(realpathSync(tool('terraform-providers')));
    const settings = `provider_installation {\n filesystem_mirror { path = ${mirror} }\n}`;
    const env = {
      TF_CLI_CONFIG_FILE: tempFile('tofurc', settings),
      CHECKPOINT_DISABLE: '1',
      AWS_EC2_METADATA_DISABLED: 'true',
      HOME: tempDir(),
    };
    const tofu = (...args) => output(tool('tofu'), args, { cwd, env });
    await tofu('fmt', '-check', '-diff');
    await tofu('init', '-backend=false');
    expect(JSON.parse(await tofu('validate', '-json')).diagnostics).toEqual([]);

    // validate reports a deprecated argument only if its value is a literal, so ask the schema.
    const { provider_schemas: providers } = JSON.parse(await tofu('providers', 'schema', '-json'));
    const [schemas] = Object.values(providers);
    const blocks = [...texts.join('').matchAll(/^(resource|data) "(\w+)".*?^}/gms)];
    expect(blocks.length).toBeGreaterThan(3);
    for (const [text, kind, type] of blocks) {
      const { block } = schemas[kind === 'data' ? 'data_source_schemas' : 'resource_schemas'][type];
      const deprecated = text
        .match(/(?<=^ {2})\w+(?= +=)/gm)
        .filter((name) => block.attributes[name].deprecated);
      expect([type, block.deprecated, deprecated]).toEqual([type, undefined, []]);
    }
  },
);

test('a kube-apiserver trusts the named accounts, takes every pod, and drops a key', async () => {
  const [key, leaked, member] = [signingKey('rsa'), signingKey('rsa'), new Universe().member()];
  const replica = await Replica.start(['--public-max-age=1s']);
  const publish = (...keys) =>
    member.apply(replica, { oidc: { keys: keys.map(({ jwk }) => jwk) } });
  await publish(key, leaked);
  const issuer = `${replica.url}/${member.universe.id}/`;
  const trust = (verifier, ...flags) =>
    ctl(['trust', verifier, issuer, '--service-account=default/app', ...flags]);
  const configuration = await trust(
    'kubernetes',
    '--service-account=ci/*',
    `--server-ca=${serverCaFile()}`,
  );
  const cluster = await ControlPlane.start([
    `--authentication-config=${tempFile('auth.yaml', configuration)}`,
  ]);

  // Each token is new, because kube-apiserver remembers one that it has accepted.
  let serial = 0;
  const statusOf = (signer, account) =>
    cluster.statusFor(
      signToken(
        signer,
        issuer,
        { jwtid: `${serial++}` },
        { aud: 'kubernetes', sub: `system:serviceaccount:${account}` },
      ),
    );
  await expect.poll(() => statusOf(key, 'default:app')).toBe(200);
  expect(await statusOf(key, 'ci:any')).toBe(200);
  for (const other of ['default:other', 'ci-2:any']) expect(await statusOf(key, other)).toBe(401);

  await publish(key);
  expect(await statusOf(leaked, 'default:app')).toBe(200);
  const env = {
    KUBECONFIG: cluster.kubeconfig,
    PATH: `${TOOLS}:${process.env.PATH}`,
    HOME: tempDir(),
    MAX_AGE: '1',
  };
  await output('sh', [], { input: await trust('kubernetes', '--drop-keys'), env });
  expect([await statusOf(leaked, 'default:app'), await statusOf(key, 'default:app')]).toEqual([
    401, 200,
  ]);

  for (const verifier of ['aws', 'entra', 'google', 'vault', 'kubernetes']) {
    const input = await trust(verifier, '-o', 'pod');
    const applied = await run(tool('kubectl'), ['apply', '-f', '-'], { input, env });
    expect(applied.stdout, applied.stderr).toContain('pod/app created');
    await output(tool('kubectl'), ['delete', 'pod', 'app'], { env });
  }
}, 300_000);
