import { InvalidArgumentError, Option, type Command } from 'commander';
import { flagName, messageOf, parseListenAddress, type ListenAddress } from '#api';
import { keepPublishing } from '../publish/heartbeat.js';
import { describeIssuer, describeKeys, publicationOf } from '../publish/report.js';
import { publishOnce, type Outcome, type Settings } from '../publish/round.js';
import type { PublisherMetrics } from '../status/metrics.js';
import { addCommand } from './help.js';
import { kubeconfigOption, memberLogin } from './member.js';
import { collect, duration, durationOrZero, namespaceOption, outputOption } from './options.js';
import { note, print, report, warn, type Reporting } from './output.js';
import {
  checkSettingsOf,
  memberOptionsOf,
  sourcesOf,
  sourceUsageProblem,
  withCheckOptions,
  withSourceOptions,
  type CheckOptions,
  type SourceOptions,
} from './sources.js';
import { stopSignal } from './stop-signal.js';

interface PublishOptions
  extends Reporting, SourceOptions, CheckOptions, Omit<Settings, 'withdrawAfter'> {
  every?: number;
  withdrawAfter?: number;
  giveUpAfter?: number;
  metricsListen?: ListenAddress;
}

/** API servers behind one address disagree for as long as a rotation takes to roll out. */
const WITHDRAW_AFTER = 3_600_000;
const MAX_INTERVAL = 24 * 3_600_000;

const ONLY_WITH_EVERY = [
  'giveUpAfter',
  'metricsListen',
  'issuerCa',
  'checkAtServer',
  'expectPublisher',
  'acknowledge',
] as const;

function usageProblem(locations: string[], options: PublishOptions): string | undefined {
  const { fromCluster, ttl, every } = options;
  const ofSources = sourceUsageProblem(locations, options);
  if (ofSources) return ofSources;
  if (locations.length === 0 && !fromCluster) return 'name a source of keys, or use --from-cluster';
  if (ttl !== undefined && ttl % 1000 !== 0) return '--ttl must be a whole number of seconds';
  if (every === undefined) {
    const idle = ONLY_WITH_EVERY.find((name) => options[name] !== undefined);
    return idle && `${flagName(idle)} needs --every`;
  }
  if (locations.includes('-'))
    return 'standard input can be read only once, so it cannot go with --every';
  if (every > MAX_INTERVAL) return '--every must be at most 24h';
  return ttl !== undefined && ttl <= every
    ? '--ttl must be longer than --every, or the keys would expire between heartbeats'
    : undefined;
}

function listenAddress(text: string): ListenAddress {
  try {
    return parseListenAddress(text);
  } catch (error) {
    throw new InvalidArgumentError(`${messageOf(error).replace(/^w/, 'W')}.`);
  }
}

/** prom-client is loaded only here, so that other runs start sooner. */
async function serveMetrics(address: ListenAddress): Promise<PublisherMetrics> {
  const metrics = new (await import('../status/metrics.js')).PublisherMetrics();
  await metrics.listen(address);
  return metrics;
}

async function publish(
  locations: string[],
  options: PublishOptions,
  command: Command,
): Promise<void> {
  const problem = usageProblem(locations, options);
  if (problem) command.error(`error: ${problem}`);
  const { every, withdrawAfter = every ? WITHDRAW_AFTER : 0 } = options;
  const connect = memberLogin(memberOptionsOf(options), command);
  const job = {
    sources: sourcesOf(locations, options),
    settings: { ...options, withdrawAfter },
    warn,
  };

  let issuerShown: string | undefined;
  const show = (outcome: Outcome): void => {
    const publication = publicationOf(outcome, locations, Boolean(options.dryRun));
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
  const { giveUpAfter = Infinity, metricsListen } = options;
  const checks = checkSettingsOf(options);
  const metrics = metricsListen && (await serveMetrics(metricsListen));
  return keepPublishing({
    ...job,
    every,
    giveUpAfter,
    checks,
    metrics,
    connect,
    signal: stopSignal(),
    onChange: show,
    note,
  }).finally(() => metrics?.close());
}

export function addPublish(program: Command): void {
  const command = 'discoveryctl publish --kubeconfig member.kubeconfig';
  const added = addCommand(
    program,
    'publish',
    "publish keys, in place of this member's earlier ones",
    [
      [`${command} /etc/kubernetes/pki/sa.pub`, "Publish a cluster's key from its control plane"],
      [`${command} --from-cluster --context prod --dry-run`, 'See what a cluster would change'],
      [
        `${command} --add new-sa.pub`,
        'Start a rotation: publish a new key beside the present ones',
      ],
      [`${command} --from-cluster --every 1m`, 'Follow a cluster through every rotation'],
    ],
  );
  withSourceOptions(added.addOption(kubeconfigOption()))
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
    .addOption(outputOption());
  withCheckOptions(added)
    .option(
      '--metrics-listen <address>',
      'with --every, serve /metrics on this host:port',
      listenAddress,
    )
    .action(publish);
}
