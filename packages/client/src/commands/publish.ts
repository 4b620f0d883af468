import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { messageOf, quote, type Jwk } from '#api';
import { DiscoveryClient } from '../client.js';
import { readCertificates } from '../files.js';
import {
  clusterConnection,
  clusterSource,
  fileSource,
  uniqueKeys,
  urlSource,
  type KeySource,
} from '../key-sources.js';
import { loadKubeconfig } from '../kubeconfig.js';
import { addCommand } from './help.js';
import { collect, duration, kubeconfigOption, namespaceOption, outputOption } from './options.js';
import { note, print, report, type Reporting } from './output.js';
import { stopSignal } from './stop-signal.js';

interface PublishOptions extends Reporting {
  kubeconfig: string;
  fromCluster?: string | true;
  sourceCa?: string;
  address?: string[];
  namespace?: string;
  ttl?: number;
  every?: number;
  force?: true;
}

interface Publication {
  issuer: string;
  jwksUri: string;
  name: string;
  namespace: string;
  kids: string[];
  apiServerFlags: string[];
}

const MAX_INTERVAL = 24 * 3_600_000;

function usageProblem(
  places: string[],
  { fromCluster, ttl, every }: PublishOptions,
): string | undefined {
  if (places.length === 0 && !fromCluster) return 'name a source of keys, or use --from-cluster';
  const insecure = places.find((place) => /^(?!https:)\w+:\/\//i.test(place));
  if (insecure)
    return `${quote(insecure)} is not an https URL: anyone on the way could replace the keys`;
  if (ttl !== undefined && ttl % 1000 !== 0) return '--ttl must be a whole number of seconds';
  if (every === undefined) return undefined;
  if (places.includes('-'))
    return 'standard input can be read only once, so it cannot go with --every';
  if (every > MAX_INTERVAL) return '--every must be at most 24h';
  return ttl !== undefined && ttl <= every
    ? '--ttl must be longer than --every, or the keys would expire between heartbeats'
    : undefined;
}

function sourcesOf(places: string[], { fromCluster, sourceCa }: PublishOptions): KeySource[] {
  const ca = sourceCa === undefined ? undefined : readCertificates(sourceCa);
  const sources = places.map((place) =>
    /^https:\/\//i.test(place) ? urlSource(place, ca) : fileSource(place),
  );
  if (!fromCluster) return sources;
  return [
    ...sources,
    clusterSource(() =>
      fromCluster === true ? clusterConnection(process.env) : loadKubeconfig(fromCluster),
    ),
  ];
}

/** A failing source withdraws nothing: one run stops, and a heartbeat keeps what is published. */
async function gatherKeys(
  sources: KeySource[],
  client: DiscoveryClient,
  options: PublishOptions,
): Promise<Jwk[]> {
  const results = await Promise.allSettled(sources.map((read) => read()));
  const keys = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  const failures = results.flatMap((result) =>
    result.status === 'rejected' ? [messageOf(result.reason)] : [],
  );
  if (failures.length === 0) return uniqueKeys(keys);

  const kept = options.every
    ? ((await client.get({ namespace: options.namespace }))?.spec.oidc?.keys ?? [])
    : [];
  if (!options.every || kept.length + keys.length === 0)
    throw new Error(`${failures.join('; ')}; nothing was changed`);
  for (const failure of failures) note(`warning: ${failure}; keeping the keys that are published`);
  return uniqueKeys([...kept, ...keys]);
}

async function publish(
  client: DiscoveryClient,
  sources: KeySource[],
  options: PublishOptions,
): Promise<Publication> {
  try {
    const keys = await gatherKeys(sources, client, options);
    const spec = {
      addresses: options.address,
      oidc: { keys },
      ttlSeconds: options.ttl && options.ttl / 1000,
    };
    const { metadata } = await client.register(spec, {
      namespace: options.namespace,
      force: options.force,
    });
    const issuer = await client.issuer();
    const jwksUri = `${issuer}openid/v1/jwks`;
    const apiServerFlags = [
      `--service-account-issuer=${issuer}`,
      `--service-account-jwks-uri=${jwksUri}`,
    ];
    return {
      issuer,
      jwksUri,
      name: metadata.name,
      namespace: metadata.namespace,
      kids: keys.map(({ kid = '' }) => kid),
      apiServerFlags,
    };
  } finally {
    client.close();
  }
}

function describe({ issuer, name, namespace, kids, apiServerFlags }: Publication): string[] {
  return [
    `Published ${kids.length} key${kids.length === 1 ? '' : 's'} as ${namespace}/${name}:`,
    ...kids.map((kid) => `  ${kid}`),
    '',
    `Issuer: ${issuer}`,
    '',
    'Set these flags on kube-apiserver:',
    ...apiServerFlags.map((flag) => `  ${flag}`),
  ];
}

/** Reports only changes. The kubeconfig is read for each round, so that it can be renewed. */
async function keepPublishing(
  sources: KeySource[],
  options: PublishOptions,
  every: number,
): Promise<void> {
  const signal = stopSignal();
  const connect = (): DiscoveryClient =>
    DiscoveryClient.fromKubeconfig(options.kubeconfig, { signal, onWarning: note });
  // A kubeconfig that is unusable from the start is a mistake, not an outage.
  connect();
  for (let last = ''; !signal.aborted;) {
    const started = Date.now();
    try {
      const publication = await publish(connect(), sources, options);
      const line = JSON.stringify(publication);
      if (line !== last) print(...(options.output === 'json' ? [line] : describe(publication)));
      last = line;
    } catch (error) {
      if (!signal.aborted) note(`warning: ${messageOf(error)}; will try again`);
    }
    await sleep(Math.max(0, started + every - Date.now()), undefined, { signal }).catch(
      () => undefined,
    );
  }
}

export function addPublish(program: Command): void {
  const example = 'discoveryctl publish --kubeconfig member.kubeconfig /etc/kubernetes/pki/sa.pub';
  addCommand(program, 'publish', "publish keys, in place of this member's earlier ones", example)
    .argument('[source...]', 'a JWKS, JWK, PEM or DER file, - for standard input, or an https URL')
    .addOption(kubeconfigOption())
    .option(
      '--from-cluster [kubeconfig]',
      "read a cluster's /openid/v1/jwks; without a file, kubectl's cluster or this pod's",
    )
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
    .option('--force', 'take over fields that another program has applied')
    .addOption(outputOption())
    .action(async (places: string[], options: PublishOptions, command: Command) => {
      const problem = usageProblem(places, options);
      if (problem) command.error(`error: ${problem}`);
      const sources = sourcesOf(places, options);
      if (options.every) return keepPublishing(sources, options, options.every);
      const publication = await publish(
        DiscoveryClient.fromKubeconfig(options.kubeconfig, { onWarning: note }),
        sources,
        options,
      );
      report(options, publication, describe(publication));
    });
}
