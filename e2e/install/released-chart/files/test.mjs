// What `helm test` runs: the Service leads to a loaded replica, and a replica is following etcd.
import { once } from 'node:events';
import { get } from 'node:https';

const { PUBLIC_URL, METRICS_URL } = process.env;
const signal = AbortSignal.timeout(20_000);

// The certificate is for the public name, not the Service's.
const request = get(`${PUBLIC_URL}/${'0'.repeat(64)}/openid/v1/jwks`, {
  rejectUnauthorized: false,
  signal,
});
const [response] = await once(request, 'response');
response.resume();
if (response.statusCode !== 404)
  throw new Error(`an empty universe gave ${response.statusCode}, not 404`);

const metrics = await (await fetch(`${METRICS_URL}/metrics`, { signal })).text();
const staleness = Number(/^discovery_cache_staleness_seconds (.+)$/m.exec(metrics)?.[1]);
if (!(staleness < 15)) throw new Error(`etcd was last reached ${staleness} seconds ago`);
console.log('The service answers, and follows etcd.');
