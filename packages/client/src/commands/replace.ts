import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Argument, Option, type Command } from 'commander';
import { checkKey, nameProblem, quote, renderKubeconfig } from '#api';
import { issueMember, universeId, type KeyPair } from '#pki';
import { caKeyHash, readCa, recordUniverse } from '../ca-folder.js';
import { StatusError } from '../errors.js';
import { writeSecret } from '../files.js';
import { sameMaterial, uniqueKeys, type NamedKey } from '../keys/parse.js';
import { identityIn, identityToRenew, type Identity } from '../member-file.js';
import { readEndpoints, readJwks } from '../policy/client.js';
import { differenceOf } from '../policy/edits.js';
import { typedKeyHash } from '../policy/entries.js';
import { clusterName, clusterSource, fileSource, type Reading } from '../publish/sources.js';
import { vet } from '../publish/vet.js';
import { carryOut, type Job } from '../replace/carry-out.js';
import * as policies from '../replace/policies.js';
import { preview } from '../replace/preview.js';
import * as refusals from '../replace/refusals.js';
import { describe, keyReport } from '../replace/report.js';
import { addCommand, type Example } from './help.js';
import { makeCa, newCa } from './init.js';
import { groupName } from './issue.js';
import { collect, duration, namespaceOption } from './options.js';
import { report, warn } from './output.js';
import { govern, governAsOwner, withOwnerOptions } from './owner.js';
import type { Governed, OwnerOptions } from './owner.js';

interface ReplaceOptions extends OwnerOptions {
  out: string;
  newCaDir?: string;
  fromCluster?: string | true;
  context?: string;
  group?: string[];
  namespace?: string;
  address?: string[];
  validFor: number;
  force?: true;
}

function usageProblem(
  target: policies.Target,
  subject: string,
  files: string[],
  { caDir, newCaDir, fromCluster }: ReplaceOptions,
): string | undefined {
  if (!caDir) return "name the CA's folder with --ca-dir";
  if (target === 'ca' && !newCaDir) return 'name a folder for the new CA with --new-ca-dir';
  if (target !== 'ca' && newCaDir) return '--new-ca-dir goes only with "replace ca"';
  if (fromCluster === '') return '--from-cluster was given an empty file name';
  if (files.length === 0 && !fromCluster) return 'name a file of keys, or use --from-cluster';
  const problem = target === 'certificate' ? undefined : nameProblem(subject);
  return problem && `the member's name ${problem}`;
}

/** The certificate that the new one succeeds: the leaked one, or else the one in --out. */
function previousMember(
  target: policies.Target,
  subject: string,
  out: string,
  universe: string,
): Identity | undefined {
  const present = identityToRenew(out, universe);
  if (target !== 'certificate') return present?.name === subject ? present : undefined;
  const keyHash = typedKeyHash(subject);
  if (keyHash && !present)
    throw new Error("a key hash does not tell the member's name: give its kubeconfig as --out");
  const leaked = keyHash && present ? { ...present, keyHash } : identityIn(subject);
  if ((leaked.universe ?? universe) !== universe)
    throw new Error(`${quote(subject)} is for universe ${leaked.universe}, not for ${universe}`);
  if (present && present.name !== leaked.name)
    throw new Error(
      `${quote(subject)} is for ${quote(leaked.name)}, but ${quote(out)} is for ${quote(present.name)}: name another file with --out`,
    );
  return { ...leaked, namespace: leaked.namespace ?? present?.namespace };
}

/** After an interrupted `replace ca` with no offline owner, the new CA may be the only owner. */
async function logIn(
  options: ReplaceOptions,
  command: Command,
  successor: KeyPair | undefined,
): Promise<Governed> {
  if (!successor) return governAsOwner(options, command);
  const asSuccessor = await governAsOwner(options, command, successor).catch((error: unknown) => {
    if (!(error instanceof StatusError) || error.code !== 401) throw error;
  });
  const isOwner = asSuccessor?.spec.owners?.includes(universeId(successor.certificate));
  return asSuccessor && isOwner ? asSuccessor : governAsOwner(options, command);
}

async function readSources(
  files: string[],
  { fromCluster, context, force }: ReplaceOptions,
  { connection }: Governed,
): Promise<Reading[]> {
  const sources = files.map(fileSource);
  if (fromCluster)
    sources.push(clusterSource(fromCluster === true ? undefined : fromCluster, context));
  return Promise.all(sources.map(async (read) => vet(await read(), connection, Boolean(force))));
}

async function derivedKidOf(key: NamedKey): Promise<string> {
  const verdict = await checkKey(key);
  return verdict.usable ? verdict.derivedKid : key.kid;
}

async function replace(
  target: policies.Target,
  subject: string,
  files: string[],
  options: ReplaceOptions,
  command: Command,
): Promise<void> {
  const usage = usageProblem(target, subject, files, options);
  if (usage) command.error(`error: ${usage}`);
  const { caDir = '', newCaDir, ownerKey, out, force, yes } = options;
  refusals.refuseUnwritable(out);
  if (target === 'ca' && !force) refusals.refuseKopsCa(caDir);
  const isCaNew = newCaDir !== undefined && !existsSync(join(newCaDir, 'ca.crt'));
  const ca = isCaNew ? await newCa() : readCa(newCaDir ?? caDir);
  // With no offline owner, the new CA takes the old one's place among the owners.
  const successor = target === 'ca' && !ownerKey ? ca : undefined;
  const governed = await logIn(options, command, isCaNew ? undefined : successor);
  const { universe, connection, spec } = governed;

  const previous = previousMember(target, subject, out, universe);
  const name = previous?.name ?? subject;
  const groups = options.group ?? previous?.groups ?? [];
  const namespace = options.namespace ?? previous?.namespace ?? 'default';
  const pair = await issueMember(ca, name, options.validFor, groups);
  const member = { ...connection, ...pair, namespace };

  const readings = await readSources(files, options, governed);
  for (const warning of readings.flatMap(({ warnings }) => warnings)) warn(warning);
  const keys = uniqueKeys(readings.flatMap((reading) => reading.keys));
  const kids = await Promise.all(keys.map(derivedKidOf));
  const lastOwner = successor ? { ...connection, ...successor } : connection;
  const replacement: policies.Replacement = {
    target,
    universe,
    member: { name, groups, keyHash: universeId(pair.certificate) },
    previous,
    ca: universeId(ca.certificate),
    leaked: target === 'certificate' && previous ? previous.keyHash : caKeyHash(caDir),
    owner: universeId(lastOwner.certificate ?? ''),
    kids: [...new Set(kids)],
  };
  const problem = policies.replacementProblem(spec, replacement);
  if (problem) throw new Error(`${problem}. Nothing was changed`);
  const [endpoints, published] = [await readEndpoints(connection), await readJwks(connection)];
  if (!force) await refusals.refuseUnknownSources(readings, endpoints, universe);

  const job: Job = {
    replacement,
    owners: [lastOwner.key === connection.key ? lastOwner : connection, lastOwner],
    member,
    keys,
    expected: keys.filter((_, index) => policies.permitsKey(spec, kids[index] ?? '')),
    addresses: options.address,
    saveMember: () => writeSecret(out, renderKubeconfig({ ...member, name })),
  };
  const { jwks: foreseen, leakedIsKnown, ...effects } = await preview(job, endpoints, published);
  if (yes && newCaDir) {
    if (isCaNew) await makeCa(newCaDir, ca);
    recordUniverse(newCaDir, universe);
  }
  const jwks = yes ? await carryOut(job) : foreseen;
  const after = yes
    ? (await govern(lastOwner, universe)).spec
    : policies.withoutLeaked(policies.withSuccessor(spec, replacement), replacement);

  const result = { universe, dryRun: !yes, spec: after, name, namespace, groups, ...effects };
  const outcome = { ...result, ...keyReport(job, published, jwks) };
  const clusters = readings.flatMap(({ cluster }) => (cluster ? [clusterName(cluster)] : []));
  const aliases = published.filter((key) => jwks.some((each) => sameMaterial(each, key)));
  const context = {
    sources: [...files, ...clusters.map((cluster) => `the cluster at ${cluster}`)],
    difference: differenceOf(spec, after, universe),
    aliases: aliases.map(({ kid = '' }) => kid),
    out,
    newCaDir,
  };
  report(options, outcome, describe(outcome, context));

  if (!leakedIsKnown)
    warn(
      'nothing that is stored was written with what is being revoked: check that it is what leaked',
    );
  if (target === 'ca' && refusals.hasKopsNodes(endpoints)) warn(refusals.KOPS_NOTICE);
  for (const entry of policies.doubtfulEntries(spec, replacement))
    warn(`the leaked CA was an owner, so check that it was you who added this entry: ${entry}`);
  if (yes && (outcome.missing.length > 0 || outcome.kids.length === 0)) process.exitCode = 1;
}

export function addReplace(program: Command): void {
  const flags =
    '--from-cluster --out member.kubeconfig --ca-dir my-ca --server https://discovery.example.com';
  const examples: Example[] = [
    [
      `discoveryctl replace certificate leaked.kubeconfig ${flags}`,
      "See what it would do to revoke a certificate, and publish the cluster's keys under a new one",
    ],
    [
      `discoveryctl replace ca my-cluster --new-ca-dir new-ca ${flags} --owner-key owner.pem --yes`,
      'Revoke the CA, and publish as my-cluster under a new one',
    ],
    [
      `discoveryctl replace publishers my-cluster ${flags} --owner-key owner.pem --yes`,
      "Keep a leaked CA for kOps' nodes, but let only one new certificate publish, and only these keys",
    ],
  ];
  const summary = "shut out what has leaked, and keep the cluster's keys published";
  withOwnerOptions(addCommand(program, 'replace', summary, examples))
    .addArgument(new Argument('<what>', 'what to replace').choices(policies.TARGETS))
    .argument(
      '<member>',
      "for certificate: the leaked kubeconfig, certificate or key hash; else the publisher's name",
    )
    .argument('[source...]', 'a file of keys, or - for standard input')
    .requiredOption('--out <file>', "where to write the member's new kubeconfig")
    .option('--from-cluster [kubeconfig]', "read a cluster's keys; without a file, kubectl's")
    .option('--context <name>', "the cluster's context")
    .option('--new-ca-dir <dir>', 'for ca: holds the new CA, which is made if it is not there')
    .option(
      '--group <group>',
      "an Organization for the certificate; may be repeated (default: the old one's)",
      (text: string, before?: string[]) => collect(groupName(text), before),
    )
    .addOption(namespaceOption("where to publish (default: the old kubeconfig's)"))
    .option('--address <address>', 'an address of the member; may be repeated', collect)
    .addOption(
      new Option('--valid-for <duration>', 'life of the certificate')
        .argParser(duration)
        .default(duration('365d'), '365d'),
    )
    .option('--force', 'accept keys that no member has sent, and for ca, the CA of kOps')
    .action(replace);
}
