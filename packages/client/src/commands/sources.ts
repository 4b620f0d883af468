// For the commands that read keys from sources and check the issuer against them: their options,
// and what those stand for.
import { InvalidArgumentError, type Command } from 'commander';
import { quote } from '#api';
import { readCertificates } from '../files.js';
import { clusterSource, fileSource, urlSource, type KeySource } from '../publish/sources.js';
import type { CheckSettings } from '../status/checker.js';
import { issuerUrl } from './issuer-url.js';
import type { MemberOptions } from './member.js';
import { collect } from './options.js';

export interface SourceOptions extends MemberOptions {
  fromCluster?: string | true;
  memberContext?: string;
  sourceCa?: string;
}

/** `issuerCa` is a file here. */
export type CheckOptions = CheckSettings;

export function withSourceOptions(command: Command): Command {
  return command
    .argument('[source...]', 'a file of keys, - for standard input, or an https URL')
    .option(
      '--from-cluster [kubeconfig]',
      "read a cluster's /openid/v1/jwks; without a file, kubectl's cluster or this pod's",
    )
    .option('--context <name>', "the cluster's context with --from-cluster, and else the member's")
    .option('--member-context <name>', "the member's context, also with --from-cluster")
    .option('--source-ca <file>', 'CA of the https sources, if the system does not trust it');
}

export function sourceUsageProblem(
  locations: string[],
  { fromCluster, context, memberContext }: SourceOptions,
): string | undefined {
  // An unset variable in a script: leaving the cluster out would withdraw its keys.
  if (fromCluster === '') return '--from-cluster was given an empty file name';
  if (!fromCluster && context && memberContext)
    return "without --from-cluster, --context and --member-context both name the member's: give one";
  const insecure = locations.find((location) => /^(?!https:)\w+:\/\//i.test(location));
  return (
    insecure && `${quote(insecure)} is not an https URL: anyone on the way could replace the keys`
  );
}

export function sourcesOf(
  locations: string[],
  { fromCluster, context, sourceCa }: SourceOptions,
): KeySource[] {
  const ca = sourceCa === undefined ? undefined : readCertificates(sourceCa);
  const sources = locations.map((location) =>
    /^https:\/\//i.test(location) ? urlSource(location, ca) : fileSource(location),
  );
  if (!fromCluster) return sources;
  return [...sources, clusterSource(fromCluster === true ? undefined : fromCluster, context)];
}

/** With --from-cluster, --context is the cluster's. */
export function memberOptionsOf(options: SourceOptions): MemberOptions {
  const { kubeconfig, fromCluster, context, memberContext } = options;
  return { kubeconfig, context: memberContext ?? (fromCluster ? undefined : context) };
}

function acknowledgement(text: string, before: (string | number)[] = []): (string | number)[] {
  if (/^([\w-]{43}|unusable-[0-9a-f]{32})$/.test(text)) return [...before, text];
  const time = /^\d{4}-\d\d-\d\dT.*(Z|[+-]\d\d:\d\d)$/.test(text) ? Date.parse(text) : NaN;
  if (Number.isNaN(time))
    throw new InvalidArgumentError(
      'It must be a key as "discoveryctl status" names it, or a time such as 2026-12-21T09:30:00Z.',
    );
  // A later time would also silence the keys that have yet to come. An hour allows for clocks.
  if (time > Date.now() + 3_600_000) throw new InvalidArgumentError('It may not be in the future.');
  return [...before, time];
}

export function withCheckOptions(command: Command): Command {
  return command
    .option(
      '--issuer <url>',
      'the issuer that the cluster is meant to sign as, if that is a mirror of this one',
      issuerUrl,
    )
    .option('--issuer-ca <file>', "CA of the issuer's certificate, if the system does not trust it")
    .option(
      '--check-at-server',
      "read the JWKS at the members' address, where the issuer's cannot be reached",
    )
    .option(
      '--expect-publisher <name>',
      'another member whose keys belong here, by name, name* or key hash; may be repeated',
      collect,
    )
    .option(
      '--acknowledge <key>',
      'a foreign key that has been dealt with, or a time for all removed by then; may be repeated',
      acknowledgement,
    );
}

export function checkSettingsOf(options: CheckOptions): CheckSettings {
  const { issuer, issuerCa, checkAtServer, expectPublisher, acknowledge } = options;
  const ca = issuerCa === undefined ? undefined : readCertificates(issuerCa);
  return { issuer, issuerCa: ca, checkAtServer, expectPublisher, acknowledge };
}
