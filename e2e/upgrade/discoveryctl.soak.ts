// Each release's command and library, beside the present ones.
import { join } from 'node:path';
import { DiscoveryClient } from 'universe-discovery';
import { beforeAll, describe, expect, test } from 'vitest';
import { output, tempFile } from '../support/processes.js';
import { releasedBuild, releasedServer, RELEASES } from '../support/released.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { mockCluster } from '../ctl/network.js';
import { authority, ctl, publicPem, serverCaFile } from '../ctl/support.js';

const [one, two] = [signingKey(), signingKey('rsa')];

describe.each(RELEASES)('version %s', (version) => {
  let servers, releasedCtl, releasedLibrary;

  beforeAll(async () => {
    const command = await releasedServer(version);
    const client = join(await releasedBuild(version), 'client/src');
    releasedCtl = (args) => output(process.execPath, [join(client, 'main.js'), ...args]);
    releasedLibrary = await import(join(client, 'index.js'));
    servers = { present: await Replica.start(), released: await Replica.start([], { command }) };
  });

  test.each(['present', 'released'])(
    'a script gets all that it got in JSON, from the %s server',
    async (name) => {
      const replica = servers[name];
      const { universe, folder, flags } = authority(replica);
      const member = [
        '--kubeconfig',
        tempFile('config', await releasedCtl(['issue', 'a', ...flags])),
      ];
      const cluster = await mockCluster([two]);
      const sources = [tempFile('key', publicPem(one)), '--from-cluster', cluster.kubeconfig];
      for (const args of [
        ['id', join(folder, 'ca.crt')],
        ['publish', ...member, ...sources, '--address', 'a', '--ttl', '1h', '-n', 'ns', '--force'],
        ['peers', ...member],
        ['prune', ...flags, '--all'],
      ]) {
        const before = JSON.parse(await releasedCtl([...args, '-o', 'json']));
        // Both programs must find nothing published yet, since they report what they added.
        if (args[0] === 'publish') await universe.member('a').delete(replica, { namespace: 'ns' });
        expect(JSON.parse(await ctl([...args, '-o', 'json'])), args[0]).toMatchObject(before);
      }

      const doctor = [
        'doctor',
        `${replica.url}/${universe.id}/`,
        '--server-ca',
        serverCaFile(),
        '-o',
        'json',
      ];
      // A check may find more faults than it did, but its verdict is the same.
      const verdicts = (text) => [
        ...new Set(JSON.parse(text).checks.map(({ check, status }) => `${check} ${status}`)),
      ];
      expect(verdicts(await ctl(doctor))).toEqual(verdicts(await releasedCtl(doctor)));
    },
  );

  test("each version replaces the other's keys, and register what the released one sent", async () => {
    const [replica, member] = [servers.present, new Universe().member()];
    const kubeconfig = member.kubeconfig(replica);
    await releasedLibrary.DiscoveryClient.fromKubeconfig(kubeconfig).register({ ttlSeconds: 600 });
    const client = DiscoveryClient.fromKubeconfig(kubeconfig);
    expect((await client.register({ addresses: ['a'] })).spec.ttlSeconds).toBeUndefined();

    for (const [run, key] of [
      [releasedCtl, one],
      [ctl, two],
      [releasedCtl, one],
    ]) {
      await run(['publish', '--kubeconfig', kubeconfig, tempFile('key', publicPem(key))]);
      await client.register({ addresses: [key.kid] });
      expect(await member.universe.kids(replica)).toEqual([key.kid]);
    }
  });
});
