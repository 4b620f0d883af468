import { Option, type Command } from 'commander';
import { quote } from '#api';
import { readCertificates } from '../files.js';
import { keepPublishing } from '../publish/heartbeat.js';
import { describeIssuer, describeKeys, publicationOf } from '../publish/report.js';
import { publishOnce, type Outcome, type Settings } from '../publish/round.js';
import { clusterSource, fileSource, urlSource, type KeySource } from '../publish/sources.js';
import { addCommand } from './help.js';
import { kubeconfigOption, memberLogin, type MemberOptions } from './member.js';
import { collect, duration, durationOrZero, namespaceOption, outputOption } from './options.js';
import { print, report, warn, type Reporting } from './output.js';
import { stopSignal } from './stop-signal.js';

interface PublishOptions extends Reporting, MemberOptions, Omit<Settings, 'withdrawAfter'> {
  fromCluster?: string | true;
  memberContext?: string;
  sourceCa?: string;
  every?: number;
  withdrawAfter?: number;
  giveUpAfter?: number;
}

/** API servers behind one address disagree for as long as a rotation takes to roll out. */
const WITHDRAW_AFTER = 3_600_000;
const MAX_INTERVAL = 24 * 3_600_000;

function usageProblem(
  places: string[],
  { fromCluster, context, memberContext, ttl, every, giveUpAfter }: PublishOptions,
): string | undefined {
  // An unset variable in a script: leaving the cluster out would withdraw its keys.
  if (fromCluster === '') return '--from-cluster was given an empty file name';
  if (places.length === 0 && !fromCluster) return 'name a source of keys, or use --from-cluster';
  if (!fromCluster && context && memberContext)
    return "without --from-cluster, --context and --member-context both name the member's: give one";
  const insecure = places.find((place) => /^(?!https:)\w+:\/\//i.test(place));
  if (insecure)
    return `${quote(insecure)} is not an https URL: anyone on the way could replace the keys`;
  if (ttl !== undefined && ttl % 1000 !== 0) return '--ttl must be a whole number of seconds';
  if (every === undefined) return giveUpAfter ? '--give-up-after needs --every' : undefined;
  if (places.includes('-'))
    return 'standard input can be read only once, so it cannot go with --every';
  if (every > MAX_INTERVAL) return '--every must be at most 24h';
  return ttl !== undefined && ttl <= every
    ? '--ttl must be longer than --every, or the keys would expire between heartbeats'
    : undefined;
}

function sourcesOf(
  places: string[],
  { fromCluster, context, sourceCa }: PublishOptions,
): KeySource[] {
  const ca = sourceCa === undefined ? undefined : readCertificates(sourceCa);
  const sources = places.map((place) =>
    /^https:\/\//i.test(place) ? urlSource(place, ca) : fileSource(place),
  );
  if (!fromCluster) return sources;
  return [...sources, clusterSource(fromCluster === true ? undefined : fromCluster, context)];
}

async function publish(places: string[], options: PublishOptions, command: Command): Promise<void> {
  const problem = usageProblem(places, options);
  if (problem) command.error(`error: ${problem}`);
  const { kubeconfig, fromCluster, every, withdrawAfter = every ? WITHDRAW_AFTER : 0 } = options;
  const context = options.memberContext ?? (fromCluster ? undefined : options.context);
  const connect = memberLogin({ kubeconfig, context }, command);
  const job = {
    sources: sourcesOf(places, options),
    settings: { ...options, withdrawAfter },
    warn,
  };

  let issuerShown: string | undefined;
  const show = (outcome: Outcome): void => {
    const publication = publicationOf(outcome, places, Boolean(options.dryRun));
    const steps = outcome.issuer === issuerShown ? [] : describeIssuer(publication);
    issuerShown = outcome.issuer;
    if (every && options.output === 'json') print(JSON.stringify(publication));
    else report(options, publication, [...describeKeys(publication), ...steps]);
  };
  if (!every) {
    const outcome = await publishOnce({ ...job, destination: await connect() });
    if (outcome.keptOut.length > 0) process.exitCode = 1;
    return show(outcome);
  }
  const { giveUpAfter = Infinity } = options;
  return keepPublishing({
    ...job,
    every,
    giveUpAfter,
    connect,
    signal: stopSignal(),
    onChange: show,
  });
}

export function addPublish(program: Command): void {
  const command = 'discoveryctl publish --kubeconfig member.kubeconfig';
  addCommand(program, 'publish', "publish keys, in place of this member's earlier ones", [
    [`${command} /etc/kubernetes/pki/sa.pub`, "Publish a cluster's key from its control plane"],
    [`${command} --from-cluster --context prod --dry-run`, 'See what a cluster would change'],
    [`${command} --add new-sa.pub`, 'Start a rotation: publish a new key beside the present ones'],
    [`${command} --from-cluster --every 1m`, 'Follow a cluster through every rotation'],
  ])
    .argument('[source...]', 'a file of keys, - for standard input, or an https URL')
    .addOption(kubeconfigOption())
    .option(
      '--from-cluster [kubeconfig]',
      "read a cluster's /openid/v1/jwks; without a file, kubectl's cluster or this pod's",
    )
    .option('--context <name>', "the cluster's context with --from-cluster, and else the member's")
    .option('--member-context <name>', "the member's context, also with --from-cluster")
    .option('--source-ca <file>', 'CA of the https sources, if the system does not trust it')
    .option(
      '--address <address>',
      'an address by which peers reach this member; may be repeated',
      collect,
    )
    .addOption(namespaceOption("where to put the object (default: the kubeconfig's)"))
    .option(
      '--ttl <duration>',
      'have the object deleted this long after the last publish',
      duration,
    )
    .option('--every <duration>', 'keep running, and publish again this often', duration)
    .option(
      '--give-up-after <duration>',
      'with --every, exit with 1 once every round has failed for this long',
      duration,
    )
    .option(
      '--withdraw-after <duration>',
      'withdraw a key only once the sources have lacked it this long (default: 1h with --every, else 0)',
      durationOrZero,
    )
    .addOption(
      new Option('--add', "keep the member's present keys as well").conflicts('withdrawAfter'),
    )
    .addOption(new Option('--dry-run', 'only show what would change').conflicts('every'))
    .option('--force', "accept a cluster of another universe, and take over other programs' fields")
    .addOption(outputOption())
    .action(publish);
}
