import type { Command } from 'commander';
import { formatAge } from '#api';
import { clusterName } from '../publish/sources.js';
import { Checker, type Verdict } from '../status/checker.js';
import type { ListedKey } from '../status/evidence.js';
import { describeRound, roundOf } from '../status/rollout.js';
import { addCommand, type Example } from './help.js';
import { outputOption } from './options.js';
import { report, table, warn, type Reporting } from './output.js';
import { readerLogin, withReaderOptions, type ReaderOptions } from './reader.js';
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

interface StatusOptions extends Reporting, ReaderOptions, SourceOptions, CheckOptions {}

/** The text is meant to fit one screen. JSON has everything. */
const SHOWN_KEYS = 20;
const SHOWN_PROBLEMS = 10;

const andMore = (all: unknown[], shown: number): string[] =>
  all.length > shown ? [`... and ${all.length - shown} more, which -o json lists.`] : [];

function keyTable(keys: ListedKey[], { sources, own }: Verdict): string[] {
  if (keys.length === 0) return ['The service lists no key.'];
  const ago = (time?: string): string =>
    time ? `${formatAge(Date.now() - Date.parse(time))} ago` : '';
  const origin = (name: string): string => {
    if (sources?.some((key) => key.name === name)) return 'in a source';
    return own?.has(name) ? 'earlier or expected' : 'FOREIGN';
  };
  const rows = keys.slice(0, SHOWN_KEYS).map((key) => {
    const senders = [...new Set(key.sentBy.map(({ name }) => name))];
    return [
      key.name,
      key.type,
      key.state,
      ago(key.addedAt),
      ago(key.removedAt),
      senders.slice(0, 2).join(',') + (senders.length > 2 ? ',...' : ''),
      sources ? origin(key.name) : '',
    ];
  });
  return [
    ...table([
      ['KEY', 'TYPE', 'STATE', 'ADDED', 'REMOVED', 'SENT BY', sources ? 'ORIGIN' : ''],
      ...rows,
    ]),
    ...andMore(keys, SHOWN_KEYS),
  ];
}

function describeProblems({ problems, sources, served, listFailure }: Verdict): string[] {
  if (problems.length > 0)
    return [
      `${problems.length} ${problems.length === 1 ? 'problem' : 'problems'}:`,
      ...problems.slice(0, SHOWN_PROBLEMS).map(({ kind, message }) => `  ${kind}: ${message}`),
      ...andMore(problems, SHOWN_PROBLEMS),
    ];
  if (listFailure) return [];
  const healthy = `No problem found. The issuer serves ${served.length} ${served.length === 1 ? 'key' : 'keys'}.`;
  return sources
    ? [healthy]
    : [healthy, 'To check whose they are, add --from-cluster or a source.'];
}

async function status(
  locations: string[],
  options: StatusOptions,
  command: Command,
): Promise<void> {
  const usage = sourceUsageProblem(locations, options);
  if (usage) command.error(`error: ${usage}`);
  const login = await readerLogin({ ...options, ...memberOptionsOf(options) }, command);
  const checker = new Checker(sourcesOf(locations, options), checkSettingsOf(options));
  const readings = await Promise.all(checker.sources.map((read) => read()));
  for (const warning of readings.flatMap(({ warnings }) => warnings)) warn(warning);

  const verdict = await checker.check(login);
  const { issuer, cluster, list, listFailure } = verdict;
  if (!list && !listFailure)
    warn('this service is older than 0.3.0 and lists no keys, so only its JWKS is checked');
  const kubeconfig = options.fromCluster === true ? undefined : options.fromCluster;
  const round = cluster && (await roundOf(cluster, kubeconfig, issuer));
  // The keys in use come first, and of the rest the newest.
  const rank = ({ state }: ListedKey): number => Number(state !== 'Published');
  const keys = (list?.keys ?? []).toSorted(
    (a, b) => rank(a) - rank(b) || Date.parse(b.addedAt) - Date.parse(a.addedAt),
  );
  const problems = verdict.problems.map(({ kind, message }) => ({ kind, message }));
  report(
    options,
    { issuer, keys, dropped: list?.dropped, problems, cluster: cluster && { ...cluster, round } },
    [
      `Issuer: ${issuer}`,
      ...(cluster ? [`Cluster: ${clusterName(cluster)}`] : []),
      ...(list ? ['', ...keyTable(keys, verdict)] : []),
      ...(cluster ? ['', ...describeRound(round, cluster, issuer)] : []),
      '',
      ...describeProblems(verdict),
    ],
  );
  if (listFailure) throw new Error(`cannot list the universe's keys: ${listFailure}`);
  if (problems.length > 0) process.exitCode = 1;
}

export function addStatus(program: Command): void {
  const examples: Example[] = [
    [
      'discoveryctl status --kubeconfig member.kubeconfig --from-cluster',
      "Check the issuer against kubectl's present cluster",
    ],
    [
      'discoveryctl status --ca-dir my-ca --server https://discovery.example.com',
      'As an owner, see every key that the issuer has had, and who sent it',
    ],
  ];
  const description = 'say whether the issuer is healthy, and what to do next';
  const command = addCommand(program, 'status', description, examples);
  withCheckOptions(withSourceOptions(withReaderOptions(command)))
    .addOption(outputOption())
    .action(status);
}
