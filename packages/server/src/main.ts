#!/usr/bin/env node
import { format } from 'node:util';
import { CommanderError } from 'commander';
import { printable } from '#api';
import { parseConfig, type Config } from './config/config.js';
import { readIssuers } from './config/issuers.js';
import { prepareDev } from './dev.js';
import { StartupError } from './errors.js';
import { runCommand } from './commands/run.js';
import { CommandError } from './commands/session.js';
import { tuneV8 } from './v8-tuning.js';
import { startServer } from './server.js';
import { Log } from './telemetry/log.js';

/** Resolves on the first signal. A second one ends the process at once, as by default. */
function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    const onSignal = (signal: NodeJS.Signals): void => {
      process.off('SIGTERM', onSignal).off('SIGINT', onSignal);
      resolve(signal);
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  });
}

function startLog(config: Config): Log {
  // Keys stay published when whatever reads the log has gone away.
  process.stderr.on('error', () => undefined);
  // A command ends with the one failure that matters, and need not report each attempt.
  const level = config.command && config.logLevel !== 'debug' ? 'error' : config.logLevel;
  const log = new Log(level, config.logFormat, process.stderr);
  // Node, lmdb and grpc-js would print their warnings as plain text, in the middle of the JSON.
  process.removeAllListeners('warning');
  process.on('warning', ({ name, message }) =>
    log.sample('node', 'warn', 'Node warns', { name, cause: message }),
  );
  console.error = (...parts: unknown[]) =>
    log.sample('library', 'warn', 'a library reports', { cause: format(...parts) });
  return log;
}

async function serve(config: Config, log: Log): Promise<void> {
  const stopping = stopSignal();
  const dev = config.dev
    ? await prepareDev(config.dev, [
        config.listen.host ?? 'localhost',
        ...readIssuers(config.issuer).map(({ url }) =>
          new URL(url).hostname.replace(/^\[|\]$/g, ''),
        ),
      ])
    : undefined;
  const service = await startServer(
    dev ? { ...config, tlsCert: dev.tlsCert, tlsKey: dev.tlsKey } : config,
    log,
  );
  if (dev) process.stdout.write(dev.finish(service.address));

  log.write('info', 'shutting down', { signal: await stopping });
  await service.stop();
  log.write('info', 'stopped');
}

tuneV8();
try {
  const config = parseConfig(process.argv.slice(2), process.env);
  const log = startLog(config);
  await (config.command ? runCommand(config.command, config, log) : serve(config, log));
} catch (error) {
  const expected = error instanceof StartupError || error instanceof CommandError;
  if (!(expected || error instanceof CommanderError)) throw error;
  if (expected || error.exitCode !== 0) {
    const hint = error instanceof CommanderError ? '; see --help' : '';
    const message = error.message.replace(/^error: /, '').replaceAll('\n', ' ');
    process.stderr.write(`discovery-server: ${printable(message)}${hint}\n`);
    process.exitCode = error instanceof CommanderError ? 2 : 1;
  }
}
// A call to a frozen etcd would otherwise keep the process alive. The empty write flushes the log.
setImmediate(() => process.stderr.write('', () => process.exit()));
