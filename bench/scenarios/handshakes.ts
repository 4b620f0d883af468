// A new connection for each read, which is what clouds make.
import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { newServerCert, type Cert } from '../../e2e/support/certificates.js';
import { Etcd } from '../../e2e/support/etcd.js';
import { request } from '../../e2e/support/http.js';
import { tempFile } from '../../e2e/support/processes.js';
import { jwksPath, register } from '../data.js';
import { interleave, paceRow, throughput, type Pace, type Row, type Settings } from '../measure.js';
import { KEY_WORKS } from '../report.js';
import { cpuMilliseconds, startBare, startPeer, startReplica, type Running } from '../servers.js';
import { contextFor, Wire } from '../wire.js';
import { CONNECTIONS } from '../wrk.js';

/** V8 needs several thousand connections to compile their path. */
const WARM_UP_SECONDS = { node: 10, go: 1 };

/** Reads for a while, and fails unless each read had a full TLS 1.3 handshake with this kind of key. */
async function measure(server: Running, path: string, key: string, seconds: number): Promise<Pace> {
  const context = contextFor();
  const read = `GET ${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n`;
  const first = await Wire.open(server.port, context);
  const served = first.socket.getPeerX509Certificate()?.publicKey.asymmetricKeyType;
  first.close();
  if (served !== key) throw new Error(`the server has a key of type ${served}, and not ${key}`);

  let reads = 0;
  const task = async (): Promise<void> => {
    const wire = await Wire.open(server.port, context);
    if (wire.socket.isSessionReused() || wire.socket.getProtocol() !== 'TLSv1.3')
      throw new Error('a handshake was not a full one of TLS 1.3');
    if (!(await wire.send(read)).includes('"kid"')) throw new Error('an answer had no key');
    wire.close();
    reads++;
  };
  const before = cpuMilliseconds(server);
  await throughput(seconds, Array<typeof task>(CONNECTIONS).fill(task));
  const cpu = ((cpuMilliseconds(server) - before) * 1000) / reads;
  // A full handshake can cost the client more than the server, so the client's rate would say nothing.
  return { perSecond: 1e6 / cpu, cpu };
}

export async function handshakes({ rounds, seconds, peerBin }: Settings): Promise<Row[]> {
  const [ec, rsa] = [newServerCert(), newServerCert({ keys: 'rsa' })];
  const [certFile, keyFile] = [tempFile('tls.crt', ec.pem), tempFile('tls.key', ec.keyPem)];
  const flags = [`--tls-cert=${certFile}`, `--tls-key=${keyFile}`];
  const replica = await startReplica(await Etcd.start(), flags);
  const path = jwksPath(await register(replica.port, 3));
  const bare = await startBare('tls', (await request(replica, path)).text);

  const peerWith = async (certificate: Cert): Promise<() => Promise<Pace>> => {
    if (!peerBin) return () => Promise.resolve({ perSecond: NaN, cpu: NaN });
    const peer = await startPeer(peerBin, certificate);
    const ownPath = jwksPath(await register(peer.port, 3));
    const key = new X509Certificate(certificate.pem).publicKey.asymmetricKeyType ?? '';
    await measure(peer, ownPath, key, WARM_UP_SECONDS.go);
    return () => measure(peer, ownPath, key, seconds);
  };
  for (const server of [bare, replica]) await measure(server, path, 'ec', WARM_UP_SECONDS.node);
  const withEc = await interleave(rounds, {
    bare: () => measure(bare, path, 'ec', seconds),
    ours: () => measure(replica, path, 'ec', seconds),
    peer: await peerWith(ec),
  });

  // The replica changes its certificate, and stays warm.
  writeFileSync(certFile, rsa.pem);
  writeFileSync(keyFile, rsa.keyPem);
  await replica.process.until('a reload', () => replica.logs('server certificate reloaded')[0]);
  const withRsa = await interleave(rounds, {
    ours: () => measure(replica, path, 'rsa', seconds),
    peer: await peerWith(rsa),
  });
  return [
    paceRow(KEY_WORKS.ecdsa, withEc.ours, 'kOps server', withEc.peer, 0.85),
    paceRow(KEY_WORKS.ecdsa, withEc.ours, 'bare node:tls', withEc.bare),
    paceRow(KEY_WORKS.rsa, withRsa.ours, 'kOps server', withRsa.peer, 1.25),
  ];
}
