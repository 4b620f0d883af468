// What `helm test` runs: the Service leads to a loaded replica, and every replica follows its store.
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { get } from 'node:https';

const { PUBLIC_URL, METRICS_URL } = process.env;
const signal = AbortSignal.timeout(20_000);

const { hostname, port } = new URL(METRICS_URL);
let endpoints;
for (const { address, family } of await lookup(hostname, { all: true })) {
  const host = family === 6 ? `[${address}]` : address;
  const metrics = await (await fetch(`http://${host}:${port}/metrics`, { signal })).text();
  const gauge = (name) => Number(new RegExp(`^discovery_${name} (.+)`, 'm').exec(metrics)?.[1]);
  if (gauge('holding') > 0)
    throw new Error(`the replica at ${host} holds: its store is empty, or is another one`);
  const staleness = gauge('cache_staleness_seconds');
  if (!(staleness < 15))
    throw new Error(`the replica at ${host} last reached its store ${staleness} seconds ago`);
  endpoints = gauge('endpoints');
}

if (PUBLIC_URL) {
  // The certificate is for the public name, not the Service's.
  const request = get(`${PUBLIC_URL}/${'0'.repeat(64)}/openid/v1/jwks`, {
    rejectUnauthorized: false,
    signal,
  });
  const [response] = await once(request, 'response');
  response.resume();
  if (response.statusCode !== 404)
    throw new Error(`an empty universe gave ${response.statusCode}, not 404`);
}
console.log(`Every replica follows its store. Endpoints in it: ${endpoints}.`);
