// Random writes by several clients, compared after each with a model that shares no code with the
// server. The model has the server's rules, so it finds slips in carrying them out. Whether those rules
// keep a thief out is for the test of the manual's procedures.
import { expect, test } from 'vitest';
import { newCa, newLeaf } from '../support/certificates.js';
import { broughtBack, founderOf, takenOut } from '../support/policy.js';
import { Replica } from '../support/replica.js';
import { search, SEARCH_TIMEOUT } from '../support/search.js';
import { Member, signingKey, Universe } from '../support/universe.js';

const MATERIALS = [0, 1, 2, 3].map(() => signingKey());
const STEPS = 40;

/** A key in the model is `{ material, kid, sender, source }`: who sent it as it is, and who its material. */
class Model {
  policy = {};
  /** By name. */
  objects = new Map();

  constructor(universe) {
    this.universe = universe;
  }

  isMember({ name, leaf, ca }) {
    const { authorities = [this.universe], revoked = [] } = this.policy;
    return (
      authorities.includes(ca) &&
      !revoked.some((each) => each.name === name || each.key === leaf || each.key === ca)
    );
  }

  isPublisher({ name, leaf, group }) {
    const matches = (each) =>
      each.key === leaf ||
      (group && each.group === group) ||
      (each.name && name.startsWith(each.name.replace('*', '')));
    return this.policy.publishers?.some(matches) ?? true;
  }

  permitted(keys) {
    const good = (client) => this.isMember(client) && this.isPublisher(client);
    return keys
      .filter(
        ({ material, sender, source }) =>
          good(sender) && good(source) && !this.policy.withdrawnKeys?.includes(material.kid),
      )
      .map(({ kid }) => kid);
  }

  get published() {
    const kids = this.permitted([...this.objects.values()].flatMap(({ keys }) => keys));
    return [...new Set(kids)].sort();
  }

  /** Whether a client that is no publisher would take a published key out. */
  overreaches(client, wanted) {
    const offered = this.permitted(this.objects.get(client.name)?.keys ?? []);
    const left = wanted.filter(({ kid }) => offered.includes(kid)).map(({ kid }) => kid);
    return !this.isPublisher(client) && left.join() !== offered.join();
  }

  /**
   * Sets an object's keys, and gives the status that the server should.
   * @param how `source` for a manifest with keys, `apply` for one without, and else undefined.
   */
  write(client, wanted, how) {
    if (!this.isMember(client)) return 401;
    const old = this.objects.get(client.name);
    if (!old && !how) return 404;
    const unchanged = ({ kid }) => old?.keys.find((each) => each.kid === kid);
    if (!this.isPublisher(client) && !wanted.every(unchanged)) return 403;
    if (this.overreaches(client, wanted)) return 403;
    const keys = wanted.map((key) => {
      if (how === 'source' && this.isPublisher(client))
        return { ...key, sender: client, source: client };
      const earlier = old?.keys.find(({ material }) => material === key.material);
      return unchanged(key) ?? { ...key, sender: client, source: earlier?.source ?? client };
    });
    this.objects.set(client.name, { keys });
    return old ? 200 : 201;
  }
}

test(
  'who is let in and which keys are published follow the model',
  async () => {
    const server = await Replica.start([
      '--write-burst=100000',
      '--new-universe-burst=100000',
      '--log-level=error',
    ]);
    const seen = new Set();
    await search(20, async ({ pick, chance }) => {
      const universe = new Universe();
      const [owner, other] = [founderOf(universe), newCa({ cn: 'other' })];
      // A leaked certificate and its replacement have one name.
      const clients = [
        ['cp-1', universe.ca, 'masters'],
        ['cp-1', universe.ca, 'masters'],
        ['cp-1', other],
        ['node', universe.ca],
        ['node', other, 'masters'],
      ].map(([name, ca, group]) => {
        const leaf = newLeaf(ca, { cn: name, groups: group && [group] });
        return {
          name,
          group,
          leaf: leaf.id,
          ca: ca.id,
          api: new Member(universe, name, [leaf, ca]),
        };
      });
      const model = new Model(universe.id);
      const some = (list, share) => list.filter(() => chance(share));
      const named = (material, suffix = '') => ({
        material,
        kid: `${MATERIALS.indexOf(material)}${suffix}`,
      });
      const oidc = (keys) => ({
        oidc: { keys: keys.map(({ material, kid }) => ({ ...material.jwk, kid })) },
      });

      const actions = {
        async policy() {
          const spec = {
            authorities: pick([
              [universe.id, other.id],
              [universe.id, other.id],
              [other.id],
              undefined,
            ]),
            publishers: pick([
              undefined,
              undefined,
              some([{ name: 'cp-*' }, { group: 'masters' }, { key: pick(clients).leaf }], 0.6),
            ]),
            revoked: some(
              [...clients.map(({ leaf }) => ({ key: leaf })), { name: 'node' }, { key: other.id }],
              0.2,
            ),
            withdrawnKeys: some(MATERIALS, 0.1).map(({ kid }) => kid),
          };
          const before = model.published;
          model.policy = spec;
          const answer = await owner.set(server, spec);
          expect(broughtBack(answer)).toEqual(
            model.published.filter((kid) => !before.includes(kid)),
          );
          return [answer, answer.status === 201 ? 201 : 200];
        },
        async apply(client) {
          const keys = some(MATERIALS, 0.4).map((each) => named(each));
          const settings = { manager: pick(['main', 'tool']), query: '&force=true' };
          return [
            await client.api.apply(server, oidc(keys), settings),
            model.write(client, keys, 'source'),
          ];
        },
        async 'apply what is there'(client, held) {
          const settings = { manager: pick(['main', 'tool']), query: '&force=true' };
          const metadata = {
            uid: (await owner.request(server, client.api.path())).body.metadata.uid,
          };
          return [
            await client.api.apply(server, oidc(held), { ...settings, metadata }),
            model.write(client, held, 'apply'),
          ];
        },
        async heartbeat(client, held) {
          const answer = await client.api.apply(
            server,
            { addresses: ['a'] },
            { manager: 'heartbeat', query: '&force=true' },
          );
          return [answer, model.write(client, held, 'apply')];
        },
        async 'round trip'(client, held) {
          const { body } = await owner.request(server, client.api.path());
          const object =
            body.kind === 'Status' ? client.api.manifest({}, { resourceVersion: '1' }) : body;
          return [
            await client.api.request(server, client.api.path(), { method: 'PUT', body: object }),
            model.write(client, held),
          ];
        },
        async patch(
          client,
          held,
          keys = [
            ...held,
            ...some(MATERIALS, 0.3)
              .filter((each) => !held.some(({ material }) => material === each))
              .map((each) => named(each)),
          ],
        ) {
          return [await client.api.patch(server, { spec: oidc(keys) }), model.write(client, keys)];
        },
        'another kid': (client, held) =>
          actions.patch(
            client,
            held,
            held.map(({ material }) => named(material, pick(['', 'b', 'c']))),
          ),
        async delete(client) {
          const status = !model.isMember(client)
            ? 401
            : model.overreaches(client, [])
              ? 403
              : model.objects.delete(client.name)
                ? 200
                : 404;
          return [await client.api.delete(server), status];
        },
      };

      await actions.policy();
      const story = [];
      for (let step = 0; step < STEPS; step++) {
        const [action, client] = [
          pick([...Object.keys(actions), 'apply', 'policy']),
          pick(clients),
        ];
        const held = (model.objects.get(client.name)?.keys ?? []).map(({ material, kid }) => ({
          material,
          kid,
        }));
        const before = model.published;
        story.push(`${action} by ${clients.indexOf(client)}`);
        const [answer, status] = await actions[action](client, held);
        const published = (await universe.jwks(server)).body.keys?.map(({ kid }) => kid) ?? [];
        expect(
          { status: answer.status, published, named: takenOut(answer) },
          story.join(', '),
        ).toEqual({
          status,
          published: model.published,
          named: before.filter((kid) => !model.published.includes(kid)),
        });
        const staysOut = held.some(({ kid }) => !before.includes(kid) && !published.includes(kid));
        seen.add(status).add(status === 200 && staysOut && action);
      }
    });
    // Each way of laundering was tried on a key that was kept out, by a client that was let in.
    const laundries = ['heartbeat', 'round trip', 'another kid', 'apply what is there'];
    expect([...seen]).toEqual(expect.arrayContaining([200, 201, 401, 403, 404, ...laundries]));
  },
  SEARCH_TIMEOUT,
);
