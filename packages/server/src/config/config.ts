// Turns the command line and the environment into one Config. Every value is parsed and checked
// here, before anything starts, so that a mistake stops the program with a message that names the
// flag.
import { join } from 'node:path';
import { Command, Option } from 'commander';
import {
  flagName,
  LIMIT_NAMES,
  LIMITS,
  messageOf,
  parseLimit,
  quote,
  RELEASE,
  type Limits,
  type ListenAddress,
} from '#api';
import { StartupError } from '../errors.js';
import { addCommands, type Invocation } from './commands.js';
import { FLAGS, type Flag, type FlagValues } from './flags.js';

export type Config = FlagValues & {
  limits: Limits;
  /** --public-url before it was put into its normal form. */
  typedPublicUrl: string | undefined;
  /** What to do instead of serving. */
  command: Invocation | undefined;
};

export function envName(name: string): string {
  return `DISCOVERY_${flagName(name).slice(2).replaceAll('-', '_').toUpperCase()}`;
}

const LIMIT_FLAGS = Object.fromEntries(
  LIMIT_NAMES.map((name): [string, Flag<number>] => {
    const { unit, default: value, what } = LIMITS[name];
    return [
      name,
      { value: `<${unit}>`, default: value, help: what, parse: (text) => parseLimit(name, text) },
    ];
  }),
);

interface Arguments {
  /** The text of each flag. */
  given: Record<string, string | true | undefined>;
  invocation: Invocation | undefined;
}

/** Throws a CommanderError after --help, --version or a usage error. */
function readArguments(argv: string[]): Arguments {
  const command = new Command('discovery-server')
    .description('Publishes OIDC keys and peer addresses for anyone who holds a CA.')
    .version(RELEASE)
    .addHelpText(
      'after',
      '\nEach flag is also read from the environment: --etcd-prefix from DISCOVERY_ETCD_PREFIX.',
    )
    .configureOutput({ outputError: () => undefined })
    .exitOverride();
  for (const [group, flags] of Object.entries<Record<string, Flag<unknown>>>({
    'Options:': FLAGS,
    'Limits:': LIMIT_FLAGS,
  })) {
    for (const [name, flag] of Object.entries(flags)) {
      const option = new Option(
        `${flagName(name)} ${flag.value}`,
        flag.help + (flag.default ? ` (default: ${flag.default})` : ''),
      );
      if (flag.repeatable)
        option.argParser((text, before?: string) =>
          before === undefined ? text : `${before},${text}`,
        );
      command.addOption(option.helpGroup(group));
    }
  }
  let invocation: Invocation | undefined;
  addCommands(command, (chosen) => (invocation = chosen));
  command.allowExcessArguments().action(() => {
    const [word] = command.args;
    if (word !== undefined) command.error(`unknown command ${quote(word)}`);
  });
  // The kOps server is a Go program, so its flags are often written with one dash.
  const words = argv.map((word) =>
    word.replace(/^-(?=(tls-cert|tls-key|listen|storage)(=|$))/, '--'),
  );
  command.parse(words, { from: 'user' });
  return { given: command.opts(), invocation };
}

function loopbackOnly({ host = '127.0.0.1', port }: ListenAddress, flag: string): ListenAddress {
  if (!/^(localhost|127(\.\d+){3}|::1)$/.test(host)) {
    throw new StartupError(
      `--dev serves loopback only: set ${flag} to 127.0.0.1:${port}, or drop --dev`,
    );
  }
  return { host, port };
}

function checkCombinations(config: Config): void {
  const refuse = (message: string): never => {
    throw new StartupError(message);
  };
  const together = (a: keyof FlagValues, b: keyof FlagValues): void => {
    if (!config[a] !== !config[b])
      refuse(`${flagName(a)} and ${flagName(b)} go together: give both`);
  };
  const {
    storage,
    dataDir,
    etcdEndpoints = [],
    etcdCacert,
    etcdCert,
    etcdUser,
    compactionInterval,
  } = config;
  if (config.command) {
    if (etcdEndpoints.length === 0 && !dataDir)
      refuse(`${config.command.name} needs a store: give --etcd-endpoints or --data-dir`);
  } else if (config.dev && (config.tlsCert || config.tlsKey))
    refuse('--dev makes its own certificate: drop it, or --tls-cert and --tls-key');
  else if (!config.dev && !(config.tlsCert && config.tlsKey))
    refuse('--tls-cert and --tls-key are required; to try the server out, use --dev');
  if (config.publicListen && !config.publicUrl && !config.command)
    refuse('--public-listen needs --public-url: a proxy may change the Host that names the issuer');
  together('etcdCert', 'etcdKey');
  together('etcdUser', 'etcdPasswordFile');
  if (etcdEndpoints.length === 0 && (storage === 'etcd' || etcdCacert || etcdCert || etcdUser)) {
    refuse('etcd storage needs --etcd-endpoints');
  }
  if (etcdEndpoints.length > 0 && storage && storage !== 'etcd')
    refuse(`--storage ${storage} would ignore --etcd-endpoints: drop one of them`);
  if (etcdEndpoints.length > 0 && dataDir)
    refuse('--data-dir and --etcd-endpoints name two stores: drop one of them');
  if (dataDir && storage === 'memory')
    refuse('--storage memory would ignore --data-dir: drop one of them');
  if (!dataDir && storage === 'file') refuse('file storage needs --data-dir');
  if (config.cacheDir && etcdEndpoints.length === 0 && !config.command)
    refuse(
      '--cache-dir keeps a copy of etcd, and needs --etcd-endpoints; without etcd, use --data-dir',
    );
  const secure =
    Boolean(etcdCacert ?? etcdCert) ||
    etcdEndpoints.some((endpoint) => endpoint.startsWith('https:'));
  if (secure && etcdEndpoints.some((endpoint) => endpoint.startsWith('http:'))) {
    refuse(
      '--etcd-endpoints has an http:// address, though TLS is set up for etcd: use https:// for all',
    );
  }
  if (compactionInterval > 0 && compactionInterval < 1000)
    refuse('--compaction-interval must be at least 1s, or 0 for off');
}

/** A flag wins over its environment variable, and that over the default. */
export function parseConfig(argv: string[], env: NodeJS.ProcessEnv): Config {
  const { given, invocation } = readArguments(argv);
  const resolve = (flags: Record<string, Flag<unknown>>): Record<string, unknown> =>
    Object.fromEntries(
      Object.entries(flags).map(([name, flag]) => {
        // An empty variable counts as unset, except where that would open the server to everyone.
        const variable = [envName(name), flag.legacyEnv ?? ''].find(
          (each) => env[each] || (name === 'allowUniverse' && each in env),
        );
        const text = given[name]?.toString() ?? (variable ? env[variable] : flag.default);
        try {
          return [name, text === undefined ? undefined : flag.parse(text)];
        } catch (error) {
          const source =
            given[name] === undefined ? `${variable} (${flagName(name)})` : flagName(name);
          const shown = quote((text ?? '').replace(/\/\/[^/@]*@/g, '//...@'));
          throw new StartupError(`${source} is ${shown}: ${messageOf(error)}`);
        }
      }),
    );
  const config = { ...resolve(FLAGS), limits: resolve(LIMIT_FLAGS), command: invocation } as Config;
  config.typedPublicUrl = given.publicUrl?.toString() ?? env[envName('publicUrl')];
  if (config.dev && !config.etcdEndpoints && (config.storage ?? 'file') === 'file')
    config.dataDir ??= join(config.dev, 'data');
  checkCombinations(config);
  if (config.dev && !invocation) {
    config.listen = loopbackOnly(config.listen, '--listen');
    config.publicListen &&= loopbackOnly(config.publicListen, '--public-listen');
    config.adminListen &&= loopbackOnly(config.adminListen, '--admin-listen');
  }
  return config;
}
