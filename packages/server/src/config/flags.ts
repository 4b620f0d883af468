// The one table of flags. It gives the parser, the environment names, --help and the reference.
import { BlockList, isIP } from 'node:net';
import { parseListenAddress, parseDuration } from '#api';
import { LOG_FORMATS, LOG_LEVELS } from '../telemetry/log.js';

export interface Flag<T> {
  /** How the value is shown in help; in square brackets if it may be left out. */
  value: string;
  help: string;
  default?: string;
  /** Another environment variable that the kOps server reads. */
  legacyEnv?: string;
  /** Every occurrence counts, joined by commas. */
  repeatable?: true;
  /** Throws an error that says what to write instead. */
  parse: (text: string) => T;
}

function nonEmpty(text: string): string {
  if (text === '') throw new Error('it may not be empty');
  return text;
}

function oneOf<T extends string>(choices: readonly T[]): (text: string) => T {
  return (text) => {
    const choice = choices.find((each) => each === text);
    if (!choice) throw new Error(`choose from ${choices.join(', ')}`);
    return choice;
  };
}

function list(text: string): string[] {
  const items = text
    .split(',')
    .map((item) => item.trim())
    .filter(Boolean);
  if (items.length === 0) throw new Error('it may not be empty');
  return items;
}

function publicUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'https:' || url.href !== url.origin + url.pathname) {
    throw new Error(
      'write an https URL with no query or password, such as https://discovery.example.com',
    );
  }
  return url.href.replace(/\/+$/, '');
}

function networks(text: string): BlockList {
  const all = new BlockList();
  for (const network of list(text)) {
    const [, address = '', bits] = /^([\da-f:.]+)(?:\/(\d{1,3}))?$/i.exec(network) ?? [];
    const version = isIP(address);
    const width = version === 4 ? 32 : 128;
    if (version === 0 || Number(bits) > width)
      throw new Error('write networks such as 10.0.0.0/8 or fd00::/8, with commas between');
    all.addSubnet(address, Number(bits ?? width), version === 4 ? 'ipv4' : 'ipv6');
  }
  return all;
}

function etcdEndpoints(text: string): string[] {
  return list(text).map((endpoint) => {
    const [, address, port] =
      /^((?:https?:\/\/)?(?:[\w.-]+|\[[\da-f:.]+\]))(?::(\d{1,5}))?\/?$/.exec(endpoint) ?? [];
    if (!address || Number(port) > 65_535)
      throw new Error('write addresses such as https://etcd-0:2379, with commas between');
    return `${address}:${port ?? 2379}`;
  });
}

const file = (help: string): Flag<string> => ({ value: '<file>', help, parse: nonEmpty });

export const FLAGS = {
  tlsCert: {
    ...file('server certificate and its chain; reloaded when it changes'),
    legacyEnv: 'TLS_CERT',
  },
  tlsKey: { ...file('key of the server certificate'), legacyEnv: 'TLS_KEY' },
  listen: {
    value: '<address>',
    default: ':8443',
    help: 'the HTTPS port, for members and verifiers',
    parse: parseListenAddress,
  },
  publicListen: {
    value: '<address>',
    help: 'a plain HTTP port with the public routes only, for a proxy that ends TLS; needs --public-url',
    parse: parseListenAddress,
  },
  proxyProtocol: {
    value: '<cidrs>',
    help: 'connections to --listen from these networks must start with a PROXY header, version 1 or 2',
    repeatable: true,
    parse: networks,
  },
  fastLane: {
    value: '<on|off>',
    default: 'on',
    help: "answer plain reads of the public documents ahead of Node's HTTP server",
    parse: oneOf(['on', 'off']),
  },
  storage: {
    value: '<memory|etcd|file>',
    help: 'etcd with --etcd-endpoints, file with --data-dir or --dev; else memory, which keeps nothing across a restart',
    parse: oneOf(['memory', 'etcd', 'file']),
  },
  dataDir: {
    value: '<dir>',
    help: 'keep everything in this folder, for one process and with no etcd',
    parse: nonEmpty,
  },
  etcdEndpoints: {
    value: '<urls>',
    help: "etcd's client addresses, with commas between",
    repeatable: true,
    parse: etcdEndpoints,
  },
  etcdPrefix: {
    value: '<prefix>',
    default: '/discovery',
    help: 'where in etcd everything is kept',
    parse: nonEmpty,
  },
  etcdCacert: file("CA of etcd's server certificates; the system's roots if not given"),
  etcdCert: file('client certificate for etcd; read again for each new connection'),
  etcdKey: file('key of the client certificate for etcd'),
  etcdUser: { value: '<name>', help: 'etcd user', parse: nonEmpty },
  etcdPasswordFile: file("holds the etcd user's password"),
  requireStore: {
    value: '[true|false]',
    help: 'hold on an empty store instead of starting a new one; set it once the service is in use',
    parse: (text) => oneOf(['true', 'false'])(text) === 'true',
  },
  cacheDir: {
    value: '<dir>',
    help: 'with etcd, keep a copy of the data in this folder, for a restart in an outage and for a lost etcd',
    parse: nonEmpty,
  },
  cacheMaxAge: {
    value: '<duration>',
    default: '7d',
    help: 'how old that copy may be for a replica that cannot reach etcd to start from it',
    parse: parseDuration,
  },
  compactionInterval: {
    value: '<duration>',
    default: '5m',
    help: "how often etcd's history is compacted, for all its users; 0 turns that off",
    parse: parseDuration,
  },
  publicUrl: {
    value: '<url>',
    help: "the base of every issuer, which may have a path; https:// and the request's Host if not given",
    parse: publicUrl,
  },
  publicMaxAge: {
    value: '<duration>',
    default: '5m',
    help: 'how long verifiers may cache the public documents',
    parse: parseDuration,
  },
  publicStaleIfError: {
    value: '<duration>',
    default: '24h',
    help: 'how much longer a cache may serve them while this server fails',
    parse: parseDuration,
  },
  retiredKeyGrace: {
    value: '<duration>',
    default: '24h',
    help: "how long a kOps registration's keys stay published after a later one in its namespace",
    parse: parseDuration,
  },
  allowUniverse: {
    value: '<id|file>',
    help: 'serve only these universes: an ID, or a file with one on each line; may be repeated',
    repeatable: true,
    parse: list,
  },
  issuer: {
    value: '<url=id|file>',
    help: 'also serve a universe as this issuer: URL=ID, or a file with one on each line; may be repeated',
    repeatable: true,
    parse: list,
  },
  adminListen: {
    value: '<address>',
    help: 'a plain HTTP port for /metrics, /livez and /readyz; off if not given',
    parse: parseListenAddress,
  },
  shutdownDelay: {
    value: '<duration>',
    default: '2s',
    help: 'with --admin-listen, how long to keep serving after SIGTERM while /readyz fails',
    parse: parseDuration,
  },
  logLevel: {
    value: '<level>',
    default: 'info',
    help: `${LOG_LEVELS.join(', ')}; audit lines are info`,
    parse: oneOf(LOG_LEVELS),
  },
  logFormat: {
    value: '<format>',
    default: 'auto',
    help: 'json or text; auto is text on a terminal',
    parse: oneOf(LOG_FORMATS),
  },
  dev: {
    value: '[dir]',
    help: 'try it out on loopback: keeps data, certificates and examples in dir (.dev), and prints commands',
    parse: (text) => (text === 'false' ? undefined : text === 'true' ? '.dev' : nonEmpty(text)),
  },
} satisfies Record<string, Flag<unknown>>;

export type FlagValues = {
  [Name in keyof typeof FLAGS]:
    | ReturnType<(typeof FLAGS)[Name]['parse']>
    | ((typeof FLAGS)[Name] extends { default: string } ? never : undefined);
};
