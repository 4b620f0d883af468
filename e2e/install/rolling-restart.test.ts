import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Etcd } from '../support/etcd.js';
import { agentFor } from '../support/http.js';
import { freePort, Process, ROOT, tempFile, tool } from '../support/processes.js';
import { Replica } from '../support/replica.js';
import { signingKey, Universe } from '../support/universe.js';

test("behind the Compose file's HAProxy, restarting one replica at a time fails no read", async () => {
  const etcd = await Etcd.start();
  const replicas = await Promise.all(
    [1, 2].map(() =>
      Replica.start([etcd.flag, '--shutdown-delay=3s', '--proxy-protocol=127.0.0.1/32']),
    ),
  );
  const balancer = { port: await freePort() };
  const config = readFileSync(join(ROOT, 'deploy/compose/haproxy.cfg'), 'utf8')
    .replace(/maxconn \d+/, 'maxconn 100')
    .replace(/^resolvers docker\n.*\n| resolvers docker/gm, '')
    .replace('bind :8443', `bind 127.0.0.1:${balancer.port}`)
    .replace(
      /replica-(\d):8443 port 9090/g,
      (_, n) => `127.0.0.1:${replicas[n - 1].port} port ${replicas[n - 1].adminPort}`,
    );
  const haproxy = new Process(tool('haproxy'), ['-db', '-f', tempFile('haproxy.cfg', config)]);
  const member = new Universe().member();
  await haproxy.until('an answer', () => member.universe.jwks(balancer));
  await member.apply(balancer, { oidc: { keys: [signingKey().jwk] } });
  for (const replica of replicas)
    await expect.poll(() => replica.metric('discovery_endpoints')).toBe(1);
  const { status, text: expected } = await member.universe.jwks(balancer);
  expect(status).toBe(200);

  const failures = [];
  let [reading, reads] = [true, 0];
  const readers = [true, true, false, false].map(async (keepAlive) => {
    for (const agent = agentFor([], { keepAlive }); reading; reads++, await sleep(10)) {
      const text = await member.universe
        .jwks(balancer, { agent })
        .then((answer) => answer.text, String);
      if (text !== expected) failures.push(text);
    }
  });
  for (const replica of replicas) {
    expect((await replica.process.kill('SIGTERM')).code).toBe(0);
    await replica.up();
    await expect.poll(() => replica.metric('discovery_requests_total', 'jwks')).toBeGreaterThan(10);
  }
  reading = false;
  await Promise.all(readers);
  expect(failures).toEqual([]);
  expect(reads).toBeGreaterThan(50);
});
