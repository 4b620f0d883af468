// Makes a server certificate for localhost in the given folder, unless there is one.
import { existsSync, writeFileSync } from 'node:fs';
import { createCa, issueServer } from '#pki';

process.chdir(process.argv[2]);
if (!existsSync('tls.crt')) {
  const ca = await createCa('universe-discovery trial CA');
  const { certificate, key } = await issueServer(ca, ['localhost', '127.0.0.1']);
  writeFileSync('ca.crt', ca.certificate);
  writeFileSync('tls.key', key, { mode: 0o600 });
  writeFileSync('tls.crt', certificate);
}
