// Plays one procedure of docs/policy.md while a thief and an administrator act between its steps.
// The oracle is the calls of `demand` below. It sees only the public JWKS and the statuses of answers.
import { setTimeout as sleep } from 'node:timers/promises';
import { newCa } from '../../support/certificates.js';
import { policyOf } from '../../support/policy.js';
import { Administrator } from './administrator.js';
import { steal } from './thief.js';
import { World } from './world.js';

const GROUP = 'control-plane';

const publisherLists = ({ member }) => [
  [{ name: 'my-cluster' }],
  [{ group: GROUP }],
  undefined,
  [{ key: member.chain[0].id }],
];

/** With the CA's key, a thief has any name and any group. */
const forger =
  ({ universe }, { pick }) =>
  () =>
    universe.member(pick(['my-cluster', 'my-cluster', 'cp-1', 'cp-evil']), { groups: [GROUP] });

/**
 * By heading, how things stand before the procedure: the policy's manifest, the thief's credential,
 * and what that credential may still be answered at the end, if not 401.
 */
export const PROCEDURES = {
  async "A member's certificate leaked"(world, { chance, pick }) {
    await world.publishFirstKey();
    if (chance(0.5)) await world.takeOwnerOffline();
    const publishers = pick(publisherLists(world));
    // A renewal ends no earlier certificate, so the leaked one need not be the pod's.
    const isOlder = !publishers?.[0].key && chance(0.4);
    const leaked = isOlder
      ? world.universe.member('my-cluster', { groups: [GROUP] })
      : world.member;
    world.hand(leaked, 'leaked.kubeconfig');
    return { spec: { publishers }, thief: () => leaked };
  },

  async "The CA's key leaked"(world, choice) {
    await world.publishFirstKey();
    await world.takeOwnerOffline();
    const authorities = choice.pick([undefined, [world.universe.id]]);
    const publishers = choice.pick(publisherLists(world));
    return { spec: { authorities, publishers }, thief: forger(world, choice) };
  },

  async "The CA's key leaked on kOps"(world, choice) {
    for (const name of ['cp-1', 'cp-2']) await world.bootNode(name);
    await world.takeOwnerOffline();
    const publishers = choice.pick([undefined, [{ name: 'cp-*' }]]);
    return { spec: { publishers }, thief: forger(world, choice), staysMember: true };
  },

  async 'A signing key leaked'(world, { pick }) {
    await world.publishFirstKey();
    const wanted = [world.leakSigningKey()];
    // Beside the signing key, this thief has a certificate that is no publisher.
    const worker = world.universe.member(pick(['my-cluster', 'worker']));
    const publishers = [{ group: GROUP }];
    return { spec: { publishers }, thief: () => worker, wanted, staysMember: true };
  },

  async 'The CA expires'(world, { chance, pick }) {
    await world.publishFirstKey();
    if (chance(0.5)) await world.takeOwnerOffline();
    world.podFollowsAtOnce = true;
    const publishers = pick(publisherLists(world).slice(0, 3));
    return { spec: { publishers }, thief: () => world.member, startsLate: true };
  },
};

export async function play(heading, server, version, choice) {
  const { below, chance } = choice;
  const ca = newCa({ cn: heading.endsWith('kOps') ? 'discovery-ca' : 'test CA' });
  const world = await World.create(server, version, { ca, groups: [GROUP] });
  const scene = await PROCEDURES[heading](world, choice);
  const { spec, thief, wanted = [], staysMember, startsLate } = scene;
  world.manifest = policyOf({ ...spec, revoked: [{ name: 'node-7' }] });
  const [real] = world.cluster.keys;
  const administrator = new Administrator(world);

  const story = [`policy: ${JSON.stringify(spec)}`];
  const demand = async (holds, fault) => {
    if (holds) return;
    const served = (await world.served()).map(({ kid, alg }) => `${kid} ${alg}`);
    throw new Error(
      [`${fault}. The real key is ${real.kid}, and the JWKS has [${served}].`, ...story].join('\n'),
    );
  };
  const thiefActs = async () => {
    const { status, what } = await steal(choice, server, thief(), real, wanted);
    story.push(`thief: ${what}: ${status}`);
    await demand(status < 500, 'the server failed');
    return status;
  };
  const administratorActs = async () =>
    void story.push(`administrator: ${await administrator.act(choice)}`);
  const othersAct = async (thefts, chores) => {
    for (let count = 0; count < thefts && !startsLate; count++) await thiefActs();
    for (let count = 0; count < chores; count++) await administratorActs();
  };
  if ((await administrator.applyPolicy()).code !== 0) throw new Error('the manifest was refused');

  await othersAct(2 + below(4), 1 + below(2));
  for (const command of world.commands(heading)) {
    await othersAct(below(3), below(2));
    let servedBefore = await world.servesRealKey();
    let failure;
    world.betweenSteps = async () => {
      const served = await world.servesRealKey();
      story.push(`owner: a request, while the real key is ${served ? 'in' : 'out'}`);
      await othersAct(below(3), chance(0.12) ? 1 : 0).catch((error) => (failure ??= error));
      // What the others take out while a command runs is not that command's doing.
      if (served && !(await world.servesRealKey())) servedBefore = false;
    };
    story.push(`owner: ${command}`);
    const refusal = await world.shell(command).then(() => '', String);
    await world.gate.idle();
    world.betweenSteps = async () => undefined;
    if (failure) throw failure;
    await demand(!servedBefore || (await world.servesRealKey()), 'a step took the real key out');
    await demand(!refusal, `a step failed: ${refusal}`);
  }

  // From here on, whatever anyone does, only the real key is served.
  const checkKeys = async () => {
    const isOnlyReal = (await world.served()).every(({ n }) => n === real.jwk.n);
    await demand(isOnlyReal, "a key that is not the cluster's is served");
    await demand(await world.servesRealKey(), 'the real key is not served');
  };
  await checkKeys();
  for (let round = 0; round < 4; round++) {
    for (let count = 0; count < 5; count++) {
      const status = await thiefActs();
      await demand(staysMember || status === 401, 'the leaked credential still logs in');
      await checkKeys();
    }
    await administratorActs();
    await checkKeys();
  }
  if (heading.endsWith('kOps')) {
    const { status } = await world.bootNode('cp-3');
    await demand(status === 201, `a new node's registration got ${status}`);
  }
  const listed = await world.holderOf('member.kubeconfig').list(server);
  await demand(listed.status === 200, 'the member cannot log in');
  // No event marks that a thief's ttlSeconds has had no effect, so this waits until it would have.
  if (listed.body.items.some((item) => item.spec.ttlSeconds)) await sleep(3500);
  await checkKeys();
}
