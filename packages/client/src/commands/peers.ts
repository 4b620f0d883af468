import type { Command } from 'commander';
import { formatAge, messageOf, type DiscoveryEndpoint } from '#api';
import { DiscoveryClient } from '../client.js';
import { addCommand } from './help.js';
import { contextOption } from './member.js';
import { namespaceOption, outputOption } from './options.js';
import { print, report, warn, table, type Reporting } from './output.js';
import { readerLogin, withReaderOptions, type ReaderOptions } from './reader.js';
import { stopSignal } from './stop-signal.js';

interface PeersOptions extends Reporting, ReaderOptions {
  namespace?: string;
  selector?: string;
  watch?: true;
}

export interface Peer {
  namespace: string;
  name: string;
  addresses: string[];
  keys: number;
  lastSeen: string | undefined;
}

export function peerOf({ metadata: { namespace, name }, spec }: DiscoveryEndpoint): Peer {
  return {
    namespace,
    name,
    addresses: spec.addresses ?? [],
    keys: spec.oidc?.keys?.length ?? 0,
    lastSeen: spec.lastSeen,
  };
}

export function peerTable(peers: Peer[]): string[] {
  const rows = peers.map(({ namespace, name, addresses, keys, lastSeen = '' }) => [
    namespace,
    name,
    addresses.join(',') || '<none>',
    String(keys),
    formatAge(Date.now() - Date.parse(lastSeen)),
  ]);
  return table([['NAMESPACE', 'NAME', 'ADDRESSES', 'KEYS', 'LAST SEEN'], ...rows]);
}

export function addPeers(program: Command): void {
  const added = addCommand(program, 'peers', "show the universe's members and their addresses", [
    [
      'discoveryctl peers --kubeconfig member.kubeconfig',
      'See who has registered, and when each was last seen',
    ],
    [
      'discoveryctl peers --ca-dir my-ca --server https://discovery.example.com',
      'See the same as an owner',
    ],
    [
      'discoveryctl peers --kubeconfig member.kubeconfig -l role=etcd --watch -o json',
      'Feed changes of some members to a script',
    ],
  ]);
  withReaderOptions(added)
    .addOption(contextOption())
    .addOption(namespaceOption('only this namespace (default: all)'))
    .option('-l, --selector <selector>', 'only members whose labels match')
    .option('-w, --watch', 'keep running, and print a line for each change')
    .addOption(outputOption())
    .action(async (options: PeersOptions, command: Command) => {
      const { connection } = await readerLogin(options, command);
      const query = { namespace: options.namespace, labelSelector: options.selector };
      if (!options.watch) {
        const peers = (await new DiscoveryClient(connection).list(query)).items.map(peerOf);
        report(options, peers, peerTable(peers));
        return;
      }
      const onRetry = (error: unknown): void => warn(`${messageOf(error)}; will try again`);
      const client = new DiscoveryClient(connection, {
        signal: stopSignal(),
        onRetry,
      });
      for await (const { type, object } of client.watch(query)) {
        const peer = peerOf(object);
        const line = `${type.padEnd(8)}   ${peer.namespace}/${peer.name}   ${peer.addresses.join(',') || '<none>'}`;
        print(options.output === 'json' ? JSON.stringify({ type, ...peer }) : line);
      }
    });
}
