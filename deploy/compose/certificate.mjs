// Makes a server certificate for localhost in the given folder, unless a valid one is there.
import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createCa, issueServer } from '#pki';

process.chdir(process.argv[2]);
const expired = () => Date.parse(new X509Certificate(readFileSync('tls.crt')).validTo) < Date.now();
if (!existsSync('tls.crt') || expired()) {
  const ca = await createCa('universe-discovery trial CA');
  const { certificate, key } = await issueServer(ca, ['localhost', '127.0.0.1']);
  writeFileSync('ca.crt', ca.certificate);
  writeFileSync('tls.key', key, { mode: 0o600 });
  writeFileSync('tls.crt', certificate);
}
