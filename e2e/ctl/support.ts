import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serverCa } from '../support/certificates.js';
import { CTL, output, Process, tempDir, tempFile } from '../support/processes.js';
import { Universe } from '../support/universe.js';

export const start = (args, options) => new Process(process.execPath, [CTL, ...args], options);
export const attempt = (args, options) => start(args, options).exited;
export const ctl = (args, options) => output(process.execPath, [CTL, ...args], options);
export const serverCaFile = () => tempFile('server-ca.crt', serverCa.pem);

export const publicPem = (...keys) =>
  keys.map(({ publicKey }) => publicKey.export({ type: 'spki', format: 'pem' })).join('');

/** A universe whose CA is in a folder, and the flags that name it and the server. */
export function authority(replica, universe = new Universe()) {
  const folder = tempDir();
  writeFileSync(join(folder, 'ca.crt'), universe.ca.pem);
  writeFileSync(join(folder, 'ca.key'), universe.ca.keyPem);
  return {
    universe,
    folder,
    flags: ['--ca-dir', folder, '--server', replica.url, '--server-ca', serverCaFile()],
  };
}
