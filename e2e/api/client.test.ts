// The typed client, through the package's own export.
import { DiscoveryClient, StatusError } from 'universe-discovery';
import { beforeAll, describe, expect, test } from 'vitest';
import { ctl, publicPem } from '../ctl/support.js';
import { Proxy } from '../support/proxy.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';
import { serve } from '../support/web.js';

const clientOf = (server, options, member = new Universe().member()) =>
  DiscoveryClient.fromKubeconfig(member.kubeconfig(server), options);

test('register, get, list and delete', async () => {
  const warnings = [];
  const client = clientOf(await Replica.start(), { onWarning: (text) => warnings.push(text) });
  const registered = await client.register(
    { addresses: ['a'], oidc: { keys: [{ kid: '1', kty: 'x' }] } },
    { labels: { role: 'x' } },
  );
  expect(warnings).toEqual([expect.stringContaining('kty "x" is not RSA')]);
  expect(await client.get()).toEqual(registered);
  expect((await client.list({ labelSelector: 'role=x' })).items).toEqual([registered]);
  expect((await client.list({ namespace: 'other' })).items).toEqual([]);
  await expect(client.delete({ name: 'other' })).rejects.toMatchObject({
    name: 'StatusError',
    code: 403,
  });
  expect([await client.delete(), await client.delete(), await client.get()]).toEqual([
    true,
    false,
    undefined,
  ]);
});

describe('register beside discoveryctl publish', () => {
  const [key, other] = [signingKey(), signingKey()];
  let replica;
  beforeAll(async () => void (replica = await Replica.start()));

  function setUp(options) {
    const member = new Universe().member();
    return {
      member,
      client: clientOf(replica, options, member),
      publish: (signer, ...flags) =>
        ctl(['publish', '--kubeconfig', member.kubeconfig(replica), '-', ...flags], {
          input: publicPem(signer),
        }),
      /** Release 0.1.0 wrote under this manager, from the command and from the library. */
      released: (spec, metadata) =>
        member.apply(replica, spec, { manager: 'discoveryctl', metadata }),
    };
  }

  test('each leaves what the other sent, and removes its own', async () => {
    const warnings = [];
    const { member, client, publish } = setUp({ onWarning: (text) => warnings.push(text) });
    await publish(key, '--address', 'a');
    await client.register({ addresses: ['b'], ttlSeconds: 600 });
    expect(warnings).toEqual([expect.stringContaining('its published keys included')]);
    expect(await member.universe.kids(replica)).toEqual([key.kid]);
    await publish(other);
    expect((await client.get()).spec.addresses).toEqual(['b']);
    expect(Object.keys((await client.register({})).spec).sort()).toEqual(['lastSeen', 'oidc']);
    expect(await member.universe.kids(replica)).toEqual([other.kid]);
  });

  test('keys that register sent are replaced by publish, and removed by register', async () => {
    const { member, client, publish } = setUp();
    await client.register({ oidc: { keys: [key.jwk] } });
    await publish(other);
    expect(await member.universe.kids(replica)).toEqual([other.kid]);
    await client.register({ oidc: { keys: [key.jwk] } });
    expect((await client.register({})).spec.oidc).toBeUndefined();
  });

  test('what release 0.1.0 registered is replaced, and what it published stays until a publish', async () => {
    const { member, client, publish, released } = setUp();
    await released({ addresses: ['a'], ttlSeconds: 600 }, { labels: { old: 'x' } });
    const { metadata, spec } = await client.register({ addresses: ['b'] });
    expect([metadata.labels, spec.ttlSeconds, spec.addresses]).toEqual([
      undefined,
      undefined,
      ['b'],
    ]);

    await released({ oidc: { keys: [key.jwk] } });
    await client.register({ addresses: ['c'] });
    expect(await member.universe.kids(replica)).toEqual([key.kid]);
    await publish(other);
    expect(await member.universe.kids(replica)).toEqual([other.kid]);
  });

  test("a third program's field is still a conflict", async () => {
    const { member, client } = setUp();
    await member.apply(replica, { addresses: ['a'] });
    await expect(client.register({ addresses: ['b'] })).rejects.toMatchObject({ code: 409 });
  });
});

test('a retry waits at least as long as Retry-After says, and a refusal is not retried', async () => {
  const arrivals = [];
  const answers = [[429, { 'retry-after': '1' }], [503], [403]];
  const web = await serve((_request, response) => {
    arrivals.push(performance.now());
    response.writeHead(...(answers.shift() ?? [503])).end();
  });
  await expect(clientOf(web).list()).rejects.toMatchObject({ code: 403 });
  expect(arrivals).toHaveLength(3);
  expect(arrivals[1] - arrivals[0]).toBeGreaterThan(1000);
  await expect(clientOf(web, { retries: 2 }).list()).rejects.toThrow(StatusError);
  expect(arrivals).toHaveLength(6);
});

test('a watch resumes after a cut with every event, once', async () => {
  const replica = await Replica.start();
  const [proxy, member, stop] = [
    await Proxy.start(replica.port),
    new Universe().member(),
    new AbortController(),
  ];
  await member.apply(replica, { addresses: ['0'] });
  const seen = [];
  const watching = (async () => {
    for await (const { object } of clientOf(proxy, {}, member).watch({ signal: stop.signal }))
      seen.push(object.spec.addresses[0]);
  })();
  await expect.poll(() => replica.metric('discovery_watchers')).toBe(1);
  proxy.block();
  for (const address of ['1', '2', '3']) await member.apply(replica, { addresses: [address] });
  proxy.blocked = false;
  await expect.poll(() => seen).toEqual(['0', '1', '2', '3']);
  stop.abort();
  await watching;
});
