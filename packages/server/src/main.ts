#!/usr/bin/env node
import { CommanderError } from 'commander';
import { printable } from '#api';
import { parseConfig } from './config/config.js';
import { prepareDev } from './dev.js';
import { StartupError } from './errors.js';
import { tuneRuntime } from './runtime.js';
import { startService } from './service.js';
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

async function serve(): Promise<void> {
  const config = parseConfig(process.argv.slice(2), process.env);
  const stopping = stopSignal();
  // Keys stay published when whatever reads the log has gone away.
  process.stderr.on('error', () => undefined);
  const log = new Log(config.logLevel, config.logFormat, process.stderr);
  // Node would print its warnings as plain text, in the middle of the JSON.
  process.removeAllListeners('warning');
  process.on('warning', ({ name, message }) =>
    log.sample('node', 'warn', 'Node warns', { name, cause: message }),
  );
  const dev = config.dev
    ? await prepareDev(config.dev, config.listen.host ?? 'localhost')
    : undefined;
  const service = await startService(
    dev ? { ...config, tlsCert: dev.tlsCert, tlsKey: dev.tlsKey } : config,
    log,
  );
  if (dev) process.stdout.write(dev.finish(service.address));

  log.write('info', 'shutting down', { signal: await stopping });
  await service.stop();
  log.write('info', 'stopped');
}

tuneRuntime();
try {
  await serve();
} catch (error) {
  if (!(error instanceof StartupError || error instanceof CommanderError)) throw error;
  if (error instanceof StartupError || error.exitCode !== 0) {
    const hint = error instanceof CommanderError ? '; see --help' : '';
    const message = error.message.replace(/^error: /, '').replaceAll('\n', ' ');
    process.stderr.write(`discovery-server: ${printable(message)}${hint}\n`);
    process.exitCode = error instanceof CommanderError ? 2 : 1;
  }
}
// A call to a frozen etcd would otherwise keep the process alive. The empty write flushes the log.
setImmediate(() => process.stderr.write('', () => process.exit()));
