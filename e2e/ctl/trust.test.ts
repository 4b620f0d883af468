// The printed commands are run by a real shell. Stand-ins for the clouds' programs record their
// arguments, and so show what a cloud would be told.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadAll } from 'js-yaml';
import { describe, test } from 'vitest';
import { run, tempDir, tempFile, tool } from '../support/processes.js';
import { attempt, ctl, serverCaFile } from './support.js';

const SUBJECT = 'system:serviceaccount:default:app';
const ISSUERS = [`https://d.example/${'a'.repeat(64)}/`, "https://d.example/it's/$(false);&*!/"];
const POOL = 'projects/1/locations/global/workloadIdentityPools/p';

/** $EXISTING is what every look-up finds, and a call that matches $FAILING fails. */
const STAND_IN = `#!/bin/sh
case "$*" in
  $FAILING) exit 3 ;;
  *get-caller-identity*) echo arn:aws-cn:sts::123456789012:assumed-role/admin/me ;;
  *--format*) echo ${POOL} ;;
  *describe*|*get-open-id*|*get-role*|read*|*' list'*) [ -n "$EXISTING" ] && echo "$EXISTING" ;;
  *) printf '%s\\n' "$@" "" >> "$CALLS" ;;
esac`;

const trust = (verifier, issuer, ...flags) =>
  ctl(['trust', verifier, issuer, '--service-account', 'default/app', ...flags]);

/** Runs a script with a plain `sh`. `calls` has the arguments of each call that would change something. */
async function follow(script, variables = {}) {
  const [folder, CALLS] = [tempDir(), tempFile('calls', '')];
  for (const name of ['aws', 'az', 'gcloud', 'vault'])
    writeFileSync(join(folder, name), STAND_IN, { mode: 0o755 });
  const env = { PATH: `${folder}:${process.env.PATH}`, CALLS, RESOURCE_GROUP: 'my group' };
  const result = await run('sh', [], { input: script, env: { ...env, ...variables } });
  const calls = readFileSync(CALLS, 'utf8').split('\n\n').filter(Boolean);
  return { ...result, printed: result.stdout, calls: calls.map((call) => call.split('\n')) };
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
    for (const issuer of ISSUERS) {
      const script = await trust(verifier, issuer);
      const result = await follow(script);
      expect(result.code, result.stderr).toBe(0);
      names.push(CHECKS[verifier](result, issuer, expect));
      // Whichever call fails, the script fails, and makes no later call.
      for (const [index, call] of result.calls.entries()) {
        const FAILING = `${call.slice(0, call.length > 4 && verifier !== 'vault' ? 3 : 2).join(' ')}*`;
        const stopped = await follow(script, { FAILING });
        expect([stopped.code > 0, stopped.calls]).toEqual([true, result.calls.slice(0, index)]);
      }
    }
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
  [2, 'a namespace and a name', ['aws', ISSUERS[0], '*/*']],
  [2, 'a namespace and a name', ['aws', ISSUERS[0], 'a/b*']],
  [2, 'name each account', ['entra', ISSUERS[0], 'a/*']],
  [2, 'must start with a letter', ['vault', ISSUERS[0], 'a/b', '--audience', '@file']],
  [2, 'has no -o terraform', ['kubernetes', ISSUERS[0], 'a/b', '-o', 'terraform']],
  [2, '--drop-keys has no -o pod', ['vault', ISSUERS[0], 'a/b', '--drop-keys', '-o', 'pod']],
  [0, 'only public CAs', ['entra', ISSUERS[0], 'a/b', '--server-ca', 'ca.crt']],
  [0, 'ends with a slash', ['vault', ISSUERS[0].slice(0, -1), 'a/b']],
  [0, 'no issuer with a port', ['aws', 'https://d.example:443/', 'a/b']],
  [0, 'at most 127', ['google', ISSUERS[0], `a/${'b'.repeat(110)}`]],
])(
  'exits with %i, and says: %s',
  async ([code, cause, [verifier, issuer, ...rest]], { expect }) => {
    expect(await attempt(['trust', verifier, issuer, '--service-account', ...rest])).toMatchObject({
      code,
      stderr: expect.stringContaining(cause),
    });
  },
);

const KOPS_PROVIDER = JSON.stringify(['amazonaws.com'], null, 4);

test.concurrent(
  "AWS: kOps' provider needs its own audience, and a role is updated",
  async ({ expect }) => {
    const refused = await follow(await trust('aws', ISSUERS[0]), { EXISTING: KOPS_PROVIDER });
    expect(refused).toMatchObject({ code: 1, calls: [] });
    expect(refused.stderr).toMatch(
      /without the audience sts.amazonaws.com.*"amazonaws.com".*--audience/s,
    );

    const script = await trust(
      'aws',
      ISSUERS[0],
      '--audience=amazonaws.com',
      '--service-account=ci/*',
    );
    const { code, calls } = await follow(script, { EXISTING: KOPS_PROVIDER });
    expect([code, ...calls.map((call) => call[1])]).toEqual([
      0,
      'update-assume-role-policy',
      'update-assume-role-policy',
    ]);
    const name = ISSUERS[0].replace('https://', '');
    expect(JSON.parse(after(calls[1], '--policy-document')).Statement[0].Condition).toEqual({
      StringEquals: { [`${name}:aud`]: 'amazonaws.com' },
      StringLike: { [`${name}:sub`]: 'system:serviceaccount:ci:*' },
    });
    // One audience is the end of the other, and must not count as it.
    expect((await follow(script, { EXISTING: '["sts.amazonaws.com"]' })).code).toBe(1);
  },
);

test.concurrent.for([
  ['', [], 'state: ACTIVE'],
  ['', ['--audience=mine'], 'oidc:\n  allowedAudiences:\n  - mine'],
  ['deleted or disabled', [], 'state: DELETED'],
  ['deleted or disabled', [], 'disabled: true'],
  ['lacks this audience', ['--audience=mine'], 'oidc:\n  allowedAudiences:\n  - mine-too'],
  ['audiences of its own', [], 'oidc:\n  allowedAudiences:\n  - mine'],
  ['cannot match a namespace', ['--service-account=ci/*'], 'state: ACTIVE'],
])(
  'Google: what exists is checked, and never changed: %s %j',
  async ([cause, flags, EXISTING], { expect }) => {
    expect(await follow(await trust('google', ISSUERS[0], ...flags), { EXISTING })).toMatchObject({
      code: cause ? 1 : 0,
      stderr: expect.stringContaining(cause),
      calls: [],
    });
  },
);

test.concurrent.for([
  ['aws', /^iam put-role-policy --role-name one .*"aws:TokenIssueTime":"20[\d-]+T[\d:]+Z"/],
  ['entra', /^identity federated-credential delete --name k8s-\w{24} --identity-name one /],
  ['google', /^iam workload-identity-pools update k8s-\w{24} --location global --disabled$/],
])('--drop-keys for %s needs no account', async ([verifier, expected], { expect }) => {
  const script = await ctl(['trust', verifier, ISSUERS[1], '--drop-keys']);
  const { code, calls } = await follow(script, { EXISTING: 'one' });
  expect([code, calls.map((call) => call.join(' '))]).toEqual([
    0,
    [expect.stringMatching(expected)],
  ]);
});

test.concurrent.for([
  ['aws', 'sts.amazonaws.com', 'eks.amazonaws.com/role-arn'],
  ['entra', 'api://AzureADTokenExchange', 'azure.workload.identity/client-id'],
])(
  '-o pod for %s has the audience and the annotation',
  async ([verifier, audience, annotation], { expect }) => {
    const [account, pod] = loadAll(await trust(verifier, ISSUERS[0], '-o', 'pod'));
    expect(account.metadata).toMatchObject({ namespace: 'default', name: 'app' });
    expect(pod.spec.serviceAccountName).toBe('app');
    expect(pod.spec.volumes[0].projected.sources[0].serviceAccountToken.audience).toBe(audience);
    expect(pod.spec.containers[0].env.map(({ value }) => value)).toContain(
      account.metadata.annotations[annotation],
    );
  },
);

test.concurrent.for([...Object.keys(CHECKS), 'kubernetes'])(
  'the scripts for %s pass ShellCheck',
  async (verifier, { expect }) => {
    const more = [
      '--audience=mine',
      `--server-ca=${serverCaFile()}`,
      `--service-account=ci/${verifier === 'entra' ? 'job' : '*'}`,
    ];
    const forms = [['--drop-keys'], ...(verifier === 'kubernetes' ? [] : [[], more])];
    const files = [];
    for (const flags of forms)
      files.push(tempFile('trust.sh', await trust(verifier, ISSUERS[0], ...flags)));
    expect(await run(tool('shellcheck'), files)).toMatchObject({ code: 0, stdout: '' });
  },
);
