import type { Command } from 'commander';
import { readCertificates } from '../files.js';
import { readRoots } from '../http.js';
import { mirror, type MirrorSettings } from '../mirror.js';
import { addCommand } from './help.js';
import { issuerUrl } from './issuer-url.js';
import { checked, outputOption } from './options.js';
import { report, warn, type Reporting } from './output.js';

async function run(source: string, options: MirrorSettings & Reporting): Promise<void> {
  // The CA may be that of the members' host name alone, so the system's roots count too.
  const serverCa = options.serverCa && `${readCertificates(options.serverCa)}\n${readRoots()}`;
  const { warnings, ...result } = await mirror(source, { ...options, serverCa });
  for (const warning of warnings) warn(warning);
  const list = (heading: string, items: string[]): string[] =>
    items.length > 0 ? [heading, ...items.map((item) => `  ${item}`)] : [];
  report(options, result, [
    ...list(`Serve these as application/json under ${result.issuer}`, result.files),
    ...list(`Keys, at ${result.jwksUri}`, result.kids),
    ...(result.kids.length === 0 ? ['The issuer has no keys.'] : []),
    ...list('These keys are no longer in the files:', result.removed),
  ]);
}

export function addMirror(program: Command): void {
  const command = 'discoveryctl mirror "$ISSUER" --as https://oidc.example.com --out site';
  addCommand(
    program,
    'mirror',
    "write an issuer's documents as files for a bucket or a web server",
    [
      [command, 'Copy the documents, and do so again after each change of keys'],
      [`${command} --link`, 'Keep your own URL, and let the service serve the keys'],
    ],
  )
    .argument('<issuer>', 'as "discoveryctl publish" prints it', issuerUrl)
    .requiredOption(
      '--as <url>',
      'the issuer that the files state, exactly as in tokens',
      issuerUrl,
    )
    .requiredOption(
      '--out <dir>',
      'the folder that is served at that URL',
      checked((text) => (text === '' ? 'may not be empty' : undefined)),
    )
    .option('--link', "write only the discovery document, which points at the source's JWKS")
    .option('--server-ca <file>', "CA of the issuer's certificate, if the system does not trust it")
    .addOption(outputOption())
    .action(run);
}
