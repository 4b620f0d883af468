// The benchmark's endpoints: each has one address and its universe's two RSA-2048 keys.
import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { Etcd3 } from 'etcd3';
import { formatTime, type Jwk } from '#api';
import { EtcdStore } from '#store';
import type { Etcd } from '../e2e/support/etcd.js';
import { Replica } from '../e2e/support/replica.js';
import { Universe, type Member } from '../e2e/support/universe.js';
import { ENDPOINTS } from '../packages/server/src/kinds/endpoint.js';
import { keyOf } from '../packages/server/src/records/stored-format.js';
import { LOAD_CORE, moveTo, SERVER_CORE } from './servers.js';
import { contextFor, encodeRequest, Wire, type Identity } from './wire.js';

const YEAR = 365 * 86_400_000;

/** Nobody signs with these, so any odd number of the right size will do as a modulus. */
export function twoKeys(): Jwk[] {
  return [0, 1].map(() => {
    const n = Buffer.concat([Buffer.from([0xc1]), randomBytes(254), Buffer.from([1])]);
    const spki = Buffer.concat([
      Buffer.from('30820122300d06092a864886f70d01010105000382010f003082010a0282010100', 'hex'),
      n,
      Buffer.from('0203010001', 'hex'),
    ]);
    return {
      kty: 'RSA',
      use: 'sig',
      alg: 'RS256',
      kid: createHash('sha256').update(spki).digest('base64url'),
      n: n.toString('base64url'),
      e: 'AQAB',
    };
  });
}

export const jwksPath = (universe: string): string => `/${universe}/openid/v1/jwks`;
export const randomIds = (count: number): string[] =>
  Array.from({ length: count }, () => randomBytes(32).toString('hex'));

export function identityOf({ chain }: Member): Identity {
  return { cert: chain.map(({ pem }) => pem).join(''), key: chain[0]?.keyPem ?? '' };
}

export function applyRequest(
  member: Member,
  namespace: string,
  keys: Jwk[],
  address: string = '10.0.0.1',
): string {
  const body = JSON.stringify(
    member.manifest({ addresses: [address], oidc: { keys } }, { namespace }),
  );
  return encodeRequest(
    'PATCH',
    `/${member.universe.id}${member.path(namespace)}?fieldManager=bench`,
    body,
  );
}

/** The record that a server stores for `applyRequest`. */
export async function storedRecord(etcd: Etcd, namespace: string, keys: Jwk[]): Promise<string> {
  const prefix = `/sample-${randomIds(1).join()}`;
  const replica = await Replica.start([etcd.flag, `--etcd-prefix=${prefix}`]);
  const member = new Universe().member();
  const wire = await Wire.open(replica.port, contextFor(identityOf(member)));
  await wire.send(applyRequest(member, namespace, keys));
  wire.close();
  await replica.process.kill();
  const [stored] = await etcd.contents(`${prefix}/${ENDPOINTS.format.root}`);
  if (!stored) throw new Error('the sample was not stored');
  return stored.value;
}

/** The keys and values that these universes' endpoints would have. */
async function recordsOf(
  etcd: Etcd,
  universes: string[],
  endpointsEach: number,
): Promise<Iterable<{ key: string; value: string }>> {
  const sample = twoKeys();
  const template = await storedRecord(etcd, 'sample-namespace', sample);
  return (function* () {
    for (const universe of universes) {
      const record = template
        .replace(JSON.stringify(sample), JSON.stringify(twoKeys()))
        .replace(/(?<="cas":\[")[^"]+/g, universe);
      for (let index = 0; index < endpointsEach; index++) {
        // The cache keeps only what differs between records, so these must differ as real ones do.
        const time = Date.now() - Math.floor(Math.random() * YEAR);
        const value = record
          .replace('sample-namespace', `n${index}`)
          .replace(/(?<="uid":")[^"]+/, randomUUID())
          .replace(/(?<="leaf":")[^"]+/g, randomIds(1).join())
          .replace(/(?<="since":)\d+/g, String(time))
          .replace(/\d{4}-\d\d-\d\dT[\d:]{8}Z/g, formatTime(time));
        yield { key: keyOf(ENDPOINTS.format.root, universe, `n${index}`, 'node'), value };
      }
    }
  })();
}

/** Writes straight to etcd, since a certificate for each of 30,000 universes would take minutes. */
export async function seed(
  etcd: Etcd,
  prefix: string,
  universes: string[],
  endpointsEach: number,
): Promise<void> {
  const store = new EtcdStore({ endpoints: etcd.endpoints, prefix });
  const pending: Promise<unknown>[] = [];
  for (const { key, value } of await recordsOf(etcd, universes, endpointsEach)) {
    const write = { key, group: key, value, expected: 0, deadline: Date.now() + 60_000 };
    if (pending.push(store.commit(write)) === 1000) await Promise.all(pending.splice(0));
  }
  await Promise.all(pending);
  store.close();
}

/** The same data in a fraction of the time: with no comparisons, and from the servers' idle core. */
export async function seedInBulk(
  etcd: Etcd,
  prefix: string,
  universes: string[],
  endpointsEach: number,
): Promise<void> {
  const client = new Etcd3({ hosts: etcd.endpoints });
  const [puts, pending]: [object[], Promise<unknown>[]] = [[], []];
  const send = (): number => pending.push(client.kv.txn({ success: puts.splice(0) }));
  await moveTo(SERVER_CORE);
  for (const { key, value } of await recordsOf(etcd, universes.slice(1), endpointsEach)) {
    const put = { key: Buffer.from(`${prefix}/${key}`), value: Buffer.from(value) };
    if (puts.push({ request_put: put }) === 128 && send() > 8) await pending.shift();
  }
  send();
  await Promise.all(pending);
  client.close();
  // The store's own write also sets the head key.
  await seed(etcd, prefix, universes.slice(0, 1), endpointsEach);
  await moveTo(LOAD_CORE ?? SERVER_CORE);
}

/** Registers over HTTP, as the kOps server needs, and returns the universe's ID. */
export async function register(port: number, endpoints: number): Promise<string> {
  const [member, keys] = [new Universe().member(), twoKeys()];
  const wire = await Wire.open(port, contextFor(identityOf(member)));
  for (let index = 0; index < endpoints; index++)
    await wire.send(applyRequest(member, `n${index}`, keys));
  wire.close();
  return member.universe.id;
}
