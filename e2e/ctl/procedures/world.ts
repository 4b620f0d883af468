// A cluster, its universe, and an owner at a terminal who types the manual's commands.
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { newCa, serverCa } from '../../support/certificates.js';
import { newKey, read, standInCluster, terminal } from '../../support/manual.js';
import { CTL, onCleanUp, tempDir, tempFile, TOOLS } from '../../support/processes.js';
import { releasedCtl, releasedText } from '../../support/released.js';
import { Member, Universe } from '../../support/universe.js';

/** A version of discoveryctl, and of the page whose commands are typed. */
export const present = () => ({ ctl: [process.execPath, CTL], page: read('docs/policy.md') });
export const released = async () => ({
  ctl: await releasedCtl('0.2.0'),
  page: await releasedText('0.2.0', 'docs/policy.md'),
});

/** The commands of each shell block under a heading. */
function commandsUnder(page, heading) {
  const section = page.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`));
  return [...section.matchAll(/^```sh\n(.*?)^```/gms)].map(([, code]) =>
    code.replaceAll('\\\n', '').trim().split('\n'),
  );
}

/**
 * Passes connections on to the server, each after `before` has run. discoveryctl opens one for every
 * step of a command, so this lets others act between those steps.
 */
async function gateTo(server, before) {
  let turn = Promise.resolve();
  const gate = createServer({ pauseOnConnect: true }, (client) => {
    client.on('error', () => undefined);
    turn = turn.then(before).then(() => {
      const upstream = connect(server.port, '127.0.0.1').on('error', () => client.destroy());
      client.on('close', () => upstream.destroy());
      client.pipe(upstream).pipe(client);
    });
  });
  await once(gate.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => gate.close());
  return { port: gate.address().port, idle: () => turn };
}

export class World {
  cwd = tempDir();
  /** Runs before each connection of the owner's commands. */
  betweenSteps = async () => undefined;

  static async create(server, version, { ca = newCa(), groups } = {}) {
    const world = Object.assign(new World(), version, { server, universe: new Universe(ca) });
    world.gate = await gateTo(server, () => world.betweenSteps());
    const address = `https://127.0.0.1:${world.gate.port}`;
    const issuer = `${address}/${ca.id}/`;
    world.cluster = Object.assign(await standInCluster(), { issuer });
    world.member = world.universe.member('my-cluster', { groups });
    world.firstKubeconfig = world.member.kubeconfig(server);
    world.ownerKubeconfig = new Member(world.universe, 'owner', [ca]).kubeconfig(server);

    for (const folder of ['my-ca', 'bin']) mkdirSync(world.path(folder));
    writeFileSync(world.path('my-ca/ca.crt'), ca.pem);
    writeFileSync(world.path('my-ca/ca.key'), ca.keyPem);
    world.hand(world.member, 'member.kubeconfig');
    const script = `#!/bin/sh\nexec '${version.ctl.join("' '")}' "$@"\n`;
    writeFileSync(world.path('bin/discoveryctl'), script, { mode: 0o755 });
    world.shell = terminal(world.cwd, {
      PATH: `${world.path('bin')}:${TOOLS}:${process.env.PATH}`,
      KUBECONFIG: world.cluster.kubeconfig,
      NODE_EXTRA_CA_CERTS: tempFile('roots.crt', serverCa.pem),
      SERVER: address,
      ISSUER: issuer,
    });
    await world.shell(world.commands('Protect an issuer'));
    return world;
  }

  path(name) {
    return join(this.cwd, name);
  }

  commands(heading, block = 0) {
    return commandsUnder(this.page, heading)[block];
  }

  /** Puts a member's kubeconfig into the owner's folder. */
  hand(member, name) {
    copyFileSync(member.kubeconfig(this.gate), this.path(name));
  }

  /** The holder of a kubeconfig that discoveryctl or `hand` wrote. */
  holderOf(name) {
    const text = readFileSync(this.path(name), 'utf8');
    const data = (field) => atob(new RegExp(`${field}-data"?: ?"?([\\w+/=]+)`).exec(text)[1]);
    const chain = [{ pem: data('client-certificate'), keyPem: data('client-key') }];
    return new Member(this.universe, 'my-cluster', chain);
  }

  /** The kubeconfigs that the pod and the administrator may have. They do not pass the gate. */
  memberKubeconfigs() {
    const current = ['current', this.holderOf('member.kubeconfig').kubeconfig(this.server)];
    return this.podFollowsAtOnce ? [current] : [current, ['first', this.firstKubeconfig]];
  }

  async takeOwnerOffline() {
    await this.shell(this.commands("Keep an owner's key offline"));
    const pem = readFileSync(this.path('owner.pem'), 'utf8');
    const at = pem.indexOf('-----BEGIN CERTIFICATE');
    const chain = [{ pem: pem.slice(at), keyPem: pem.slice(0, at) }];
    this.ownerKubeconfig = new Member(this.universe, 'owner', chain).kubeconfig(this.server);
  }

  publishFirstKey() {
    const keys = this.cluster.keys.map(({ jwk }) => jwk);
    return this.member.apply(this.server, { oidc: { keys } }, { manager: 'discoveryctl' });
  }

  /** Gives the cluster a new signing key beside the old, and the owner both public keys. */
  leakSigningKey() {
    const [leaked, next] = [this.cluster.keys[0], newKey()];
    this.cluster.keys = [next, leaked];
    for (const [name, { publicKey }] of Object.entries({ leaked, new: next }))
      writeFileSync(this.path(`${name}.pub`), publicKey.export({ type: 'spki', format: 'pem' }));
    return leaked;
  }

  /** As kOps' nodeup does: once, without force, under the serial number of the key's certificate. */
  bootNode(name) {
    const keys = this.cluster.keys.map(({ jwk }, at) => ({ ...jwk, kid: `758291${at}` }));
    const node = this.universe.member(name);
    return node.apply(this.server, { oidc: { keys } }, { manager: 'nodeup-register' });
  }

  async served() {
    const { status, body } = await this.universe.jwks(this.server);
    return status === 200 ? body.keys : [];
  }

  /** Whether a verifier that fetched the JWKS now would accept the cluster's tokens. */
  async servesRealKey() {
    const { jwk } = this.cluster.keys[0];
    return (await this.served()).some(
      ({ kid, n, alg }) => kid === jwk.kid && n === jwk.n && alg === jwk.alg,
    );
  }
}
