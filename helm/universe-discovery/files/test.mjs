// What `helm test` runs: the Service leads to a loaded replica, and every replica follows its store.
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { get } from 'node:https';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const { PUBLIC_URL, METRICS_URL, PROXY_PROTOCOL, PATIENCE_SECONDS } = process.env;

/** Gives the number of endpoints, if every replica follows its store. */
async function checkReplicas(signal) {
  const { hostname, port } = new URL(METRICS_URL);
  let endpoints;
  for (const { address, family } of await lookup(hostname, { all: true })) {
    const host = family === 6 ? `[${address}]` : address;
    const metrics = await (await fetch(`http://${host}:${port}/metrics`, { signal })).text();
    const gauge = (name) => Number(new RegExp(`^discovery_${name} (.+)`, 'm').exec(metrics)?.[1]);
    if (gauge('holding') > 0)
      throw new Error(
        `the replica at ${host} holds: its store has lost data, or it is still loading a restored one`,
      );
    if (!(gauge('cache_staleness_seconds') < 15))
      throw new Error(`the replica at ${host} has not reached its store in the last 15 seconds`);
    endpoints = gauge('endpoints');
  }
  return endpoints;
}

async function askForKeys(preamble, signal) {
  const url = new URL(`${PUBLIC_URL}/${'0'.repeat(64)}/openid/v1/jwks`);
  const socket = connect({ host: url.hostname, port: url.port || 443, signal });
  await once(socket, 'connect');
  await new Promise((resolve) => socket.write(preamble, resolve));
  // The certificate is for the public name, not the Service's.
  const request = get(url, { socket, rejectUnauthorized: false, signal });
  const [response] = await once(request, 'response');
  socket.destroy();
  return response.statusCode;
}

async function checkService(signal) {
  // This pod cannot know whether the replicas will see it in a range that must send a PROXY header.
  const status = await askForKeys('', signal).catch((error) => {
    if (!PROXY_PROTOCOL) throw error;
    return askForKeys('PROXY UNKNOWN\r\n', signal);
  });
  if (status !== 404) throw new Error(`an empty universe gave ${status}, not 404`);
}

// After a recovery or a restart, the replicas need time to load, and DNS may still name old pods.
const deadline = Date.now() + PATIENCE_SECONDS * 1000;
for (let lastCause; ; await sleep(500)) {
  try {
    const signal = AbortSignal.timeout(10_000);
    const endpoints = await checkReplicas(signal);
    await checkService(signal);
    console.log(`Every replica follows its store. Endpoints in it: ${endpoints}.`);
    break;
  } catch (error) {
    const cause = [error.message, error.cause?.message].filter(Boolean).join(': ');
    if (Date.now() >= deadline) {
      console.error(
        `Failed after ${PATIENCE_SECONDS} seconds (helmTest.patienceSeconds): ${cause}`,
      );
      process.exit(1);
    }
    if (cause !== lastCause) console.log(`Waiting: ${cause}`);
    lastCause = cause;
  }
}
