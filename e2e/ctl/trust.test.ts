// The printed commands are run by a real shell. Stand-ins for the clouds' programs record their
// arguments, and so show what a cloud would be told.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'vitest';
import { output, tempDir } from '../support/processes.js';
import { attempt, ctl } from './support.js';

const SUBJECT = 'system:serviceaccount:default:app';
const ISSUERS = [`https://d.example/${'a'.repeat(64)}/`, "https://d.example/it's/$(false);&*!/"];
const POOL = 'projects/1/locations/global/workloadIdentityPools/p';

const STAND_IN = `#!/bin/sh
case "$*" in
  *get-caller-identity*) echo arn:aws-cn:sts::123456789012:assumed-role/admin/me ;;
  *--format*) echo ${POOL} ;;
  *describe*|*get-open-id*|read*) exit 1 ;;
  *) printf '%s\\n' "$@" "" >> "$CALLS" ;;
esac`;

const trust = (verifier, issuer, ...flags) =>
  ctl(['trust', verifier, issuer, '--service-account', 'default/app', ...flags]);

/** Each call that would make something, as a list of arguments. */
async function follow(verifier, issuer) {
  const folder = tempDir();
  for (const name of ['aws', 'az', 'gcloud', 'vault'])
    writeFileSync(join(folder, name), STAND_IN, { mode: 0o755 });
  const CALLS = join(folder, 'calls');
  const env = { PATH: `${folder}:${process.env.PATH}`, CALLS, RESOURCE_GROUP: 'my group' };
  const printed = await output('sh', ['-ec', await trust(verifier, issuer)], { env });
  const calls = readFileSync(CALLS, 'utf8').trim().split('\n\n');
  return { printed, calls: calls.map((call) => call.split('\n')) };
}

const after = (call, flag) => call[call.indexOf(flag) + 1];

/** Each checks the calls, and gives the names of what they make. */
const CHECKS = {
  aws({ calls: [provider, role] }, issuer, expect) {
    const name = issuer.replace('https://', '');
    expect(provider.slice(1)).toEqual([
      'create-open-id-connect-provider',
      '--url',
      issuer,
      '--client-id-list',
      'sts.amazonaws.com',
    ]);
    expect(JSON.parse(after(role, '--assume-role-policy-document')).Statement).toEqual([
      {
        Effect: 'Allow',
        Principal: { Federated: `arn:aws-cn:iam::123456789012:oidc-provider/${name}` },
        Action: 'sts:AssumeRoleWithWebIdentity',
        Condition: {
          StringEquals: { [`${name}:aud`]: 'sts.amazonaws.com', [`${name}:sub`]: SUBJECT },
        },
      },
    ]);
    expect(after(role, '--role-name')).toMatch(/^[\w+=,.@-]{1,64}$/);
    return [after(role, '--role-name')];
  },
  entra({ calls: [identity, credential] }, issuer, expect) {
    const flags = ['--issuer', '--subject', '--audiences', '--resource-group', '--identity-name'];
    expect(flags.map((flag) => after(credential, flag))).toEqual([
      issuer,
      SUBJECT,
      'api://AzureADTokenExchange',
      'my group',
      after(identity, '--name'),
    ]);
    expect(after(credential, '--name')).toMatch(/^[a-z\d][\w-]{2,119}$/);
    return [after(identity, '--name')];
  },
  google({ calls: [pool, provider], printed }, issuer, expect) {
    const name = after(pool, 'create');
    const flags = ['--issuer-uri', '--workload-identity-pool', '--attribute-mapping'];
    expect(flags.map((flag) => after(provider, flag))).toEqual([
      issuer,
      name,
      'google.subject=assertion.sub',
    ]);
    expect(name).toMatch(/^[a-z\d-]{4,32}$/);
    expect(printed).toContain(`principal://iam.googleapis.com/${POOL}/subject/${SUBJECT}\n`);
    return [name];
  },
  vault({ calls: [enable, config, role] }, issuer, expect) {
    const mount = enable[2].replace('-path=', '');
    expect(config).toEqual(
      expect.arrayContaining([
        `auth/${mount}/config`,
        `oidc_discovery_url=${issuer}`,
        `bound_issuer=${issuer}`,
      ]),
    );
    expect(role).toEqual(
      expect.arrayContaining([
        expect.stringContaining(`auth/${mount}/role/`),
        `bound_subject=${SUBJECT}`,
        'bound_audiences=vault',
      ]),
    );
    return [mount, role.at(-1).replace('token_policies=', '')];
  },
};

describe.concurrent.for(Object.keys(CHECKS))('%s', (verifier) => {
  test('gets the exact issuer and subject, and two clusters share nothing', async ({ expect }) => {
    const names = [];
    for (const issuer of ISSUERS)
      names.push(CHECKS[verifier](await follow(verifier, issuer), issuer, expect));
    expect(new Set(names.flat()).size).toBe(names.flat().length);

    const terraform = await trust(verifier, ISSUERS[1], '-o', 'terraform');
    for (const text of [
      `= "${ISSUERS[1]}"`,
      `${SUBJECT}"`,
      'No cloud was contacted',
      ...names[1].map((name) => `= "${name}"`),
    ])
      expect(terraform).toContain(text);
  });
});

test.concurrent.for([
  [2, 'must be an https URL', ['aws', 'https://d.example/${x}"', 'a/b']],
  [2, 'URL of a document', ['aws', `${ISSUERS[0]}openid/v1/jwks`, 'a/b']],
  [2, 'a namespace and a name', ['aws', ISSUERS[0], 'a/*']],
  [0, 'ends with a slash', ['vault', ISSUERS[0].slice(0, -1), 'a/b']],
  [0, 'no issuer with a port', ['aws', 'https://d.example:443/', 'a/b']],
  [0, 'at most 127', ['google', ISSUERS[0], `a/${'b'.repeat(110)}`]],
])(
  'exits with %i, and says: %s',
  async ([code, cause, [verifier, issuer, account]], { expect }) => {
    expect(await attempt(['trust', verifier, issuer, '--service-account', account])).toMatchObject({
      code,
      stderr: expect.stringContaining(cause),
    });
  },
);
