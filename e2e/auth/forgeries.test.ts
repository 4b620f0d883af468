import { join } from 'node:path';
import { writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { der, ext, extension, newCa, newLeaf, sequence } from '../support/certificates.js';
import { forgery, PLACES } from '../support/forgeries.js';
import { CTL, run, tempDir } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { Member, signingKey, Universe } from '../support/universe.js';

const victim = new Universe();
const key = signingKey();
const posing = { key: victim.ca.keys.publicKey };

let server;
beforeAll(async () => {
  server = await Replica.start();
  await victim.member().apply(server, { oidc: { keys: [key.jwk] } });
});

async function expectRefused(chain, message = /malformed: .*strict DER/) {
  const thief = new Member(victim, 'node', chain);
  const { status, body } = await thief.apply(server, { oidc: { keys: [signingKey().jwk] } });
  expect([status, body.message]).toEqual([401, expect.stringMatching(message)]);
  expect(await victim.kids(server)).toEqual([key.kid]);
}

describe.each(PLACES.flatMap((place) => [true, false].map((minimal) => ({ place, minimal }))))(
  'an overrun in the $place, minimal length: $minimal',
  (settings) => {
    test("a root that shows the victim's key", async () => {
      const root = forgery({ ...settings, posing });
      await expectRefused([newLeaf(root), root]);
    });

    test("an intermediate that shows the victim's key", async () => {
      const root = newCa();
      const intermediate = forgery({ ...settings, posing, issuer: root });
      await expectRefused([newLeaf(intermediate), intermediate, root]);
    });

    test("a leaf that shows the victim's CA", async () => {
      await expectRefused([forgery({ ...settings, posing, cn: 'node' })]);
    });

    test('a leaf with a second Common Name, signed by the real CA', async () => {
      const twoFaced = { posing: { cn: 'node' }, cn: 'harmless', issuer: victim.ca, ca: false };
      await expectRefused([forgery({ ...settings, ...twoFaced }), victim.ca]);
    });
  },
);

test.each([
  ['basic constraints', '2.5.29.19', Buffer.from([0x30, 0x00, 0x01, 0x01, 0xff])],
  ['basic constraints', '2.5.29.19', Buffer.from([0x30, 0x02, 0x01, 0x01, 0xff])],
  ['basic constraints', '2.5.29.19', sequence(der(1, [1]))],
  ['alternative names', '2.5.29.17', Buffer.from([0x30, 0x02, 0x82, 0x01, 0x61])],
  ['extended usages', '2.5.29.37', Buffer.from([0x30, 0x81, 0x03, 0x06, 0x01, 0x2a])],
])('an overrun or a lax encoding in the %s', async (_what, id, value) => {
  const intermediate = newCa({
    cn: 'odd',
    issuer: victim.ca,
    extensions: [...(id === '2.5.29.19' ? [] : [ext.ca()]), extension(id, value)],
  });
  await expectRefused([newLeaf(intermediate), intermediate, victim.ca]);
});

test('discoveryctl id and issue refuse a forged CA', async () => {
  const folder = tempDir();
  const { pem, keyPem } = forgery({ place: 'algorithm', posing });
  writeFileSync(join(folder, 'ca.crt'), pem);
  writeFileSync(join(folder, 'ca.key'), keyPem);
  for (const args of [
    ['id', join(folder, 'ca.crt')],
    ['issue', 'node', '--ca-dir', folder, '--server', server.url],
  ]) {
    const { code, stdout, stderr } = await run(process.execPath, [CTL, ...args]);
    expect([code, stdout, stderr]).toEqual([1, '', expect.stringContaining('strict DER')]);
  }
});
