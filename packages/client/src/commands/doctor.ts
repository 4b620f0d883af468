import type { Command } from 'commander';
import { textOf } from '#api';
import { diagnose } from '../doctor/diagnose.js';
import { ON_PURPOSE } from '../doctor/finding.js';
import { linesOf } from '../doctor/lines.js';
import { checkStoredKey } from '../doctor/stored-key.js';
import { readToken } from '../doctor/token-file.js';
import { readCertificates, readWith } from '../files.js';
import { logIn } from '../kubeconfig/connection.js';
import { contextOption } from './member.js';
import { addCommand, type Example } from './help.js';
import { checked, outputOption } from './options.js';
import { report, type Reporting } from './output.js';

interface DoctorOptions extends Reporting {
  serverCa?: string;
  tokenFile?: string;
  kubeconfig?: string;
  context?: string;
}

export function addDoctor(program: Command): void {
  const examples: Example[] = [
    ['discoveryctl doctor "$ISSUER"', 'Check an issuer before a cloud is told of it'],
    [
      'kubectl create token app --audience sts.amazonaws.com | discoveryctl doctor "$ISSUER" --token-file -',
      "Find out why a cloud refuses a service account's tokens",
    ],
  ];
  addCommand(
    program,
    'doctor',
    'check any OIDC issuer as a verifier would, and say how to cure each fault',
    examples,
  )
    .argument(
      '<issuer>',
      'exactly as the cloud is told it',
      checked((text) => (URL.canParse(text) && text.includes('://') ? undefined : 'must be a URL')),
    )
    .option('--server-ca <file>', "CA of the issuer's certificate, if the system does not trust it")
    .option('--token-file <file>', 'a token to verify; - for standard input')
    .option(
      '--kubeconfig <file>',
      "a member's, to learn whether the policy keeps the token's key out",
    )
    .addOption(contextOption())
    .addOption(outputOption())
    .action(async (issuer: string, options: DoctorOptions) => {
      const serverCa =
        options.serverCa === undefined ? undefined : readCertificates(options.serverCa);
      const token =
        options.tokenFile === undefined ? undefined : readWith(options.tokenFile, textOf);
      const checks = await diagnose(issuer, serverCa, token);
      const parsed = token === undefined ? undefined : readToken(token).token;
      if (parsed && options.kubeconfig !== undefined) {
        const member = await logIn([options.kubeconfig], options.context);
        const policy = await checkStoredKey(member, issuer, parsed);
        // Publishing is no cure for a key that the policy keeps out.
        for (const each of policy.status === 'fail' ? checks : [])
          if (each.cure?.includes(ON_PURPOSE)) each.cure = 'see the check of the policy, below';
        checks.push(policy);
      }
      const ok = checks.every(({ status }) => status !== 'fail');
      report(options, { issuer, ok, checks }, linesOf(issuer, checks));
      if (!ok) process.exitCode = 1;
    });
}
