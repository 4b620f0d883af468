// The operator's commands. Each works straight on the store, with no replica, and is fenced by the store's
// identity, so that none of its writes can reach another store. Each can be run again after an interruption.
import { hostname } from 'node:os';
import type { Writable } from 'node:stream';
import { fileProblem } from '#api';
import { FileStore, StoreError, type Store } from '#store';
import type { Invocation } from '../config/commands.js';
import type { Config } from '../config/config.js';
import { summarizer } from './summary.js';
import { createViews } from '../registry/views.js';
import { createBlocksView } from '../holding/blocks.js';
import { IDENTITY_KEY } from '../holding/identity.js';
import { openStore } from '../replica/open-store.js';
import { leaveAuditLine } from '../replica/audit-trail.js';
import { Log, type Fields } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import { acceptStore } from './accept-store.js';
import { setBlocked } from './block.js';
import { deleteUniverse } from './delete.js';
import { exportStore } from './export.js';
import { importStore } from './import.js';
import { recover } from './recover.js';
import { CommandError, type Session } from './session.js';
import { Terminal } from './terminal.js';
import { listUniverses } from './universes.js';

function dispatch(session: Session, command: Invocation): Promise<void> {
  switch (command.name) {
    case 'export':
      return exportStore(session);
    case 'import':
      return importStore(session, command.file);
    case 'accept-store':
      return acceptStore(session, command.dryRun ?? false);
    case 'recover':
      return recover(session, command);
    case 'universes':
      return listUniverses(session, command.output);
    case 'block':
    case 'unblock':
      return setBlocked(session, command.id, command.name === 'block');
    case 'delete':
      return deleteUniverse(session, command.id, command.yes ?? false);
  }
}

function onlyReads(command: Invocation): boolean {
  if (command.name === 'delete' || command.name === 'recover') return !command.yes;
  if (command.name === 'accept-store') return command.dryRun ?? false;
  return command.name === 'export' || command.name === 'universes';
}

/** Carries out one of the operator's commands, straight on the store. */
export async function runCommand(command: Invocation, config: Config, log: Log): Promise<void> {
  const store = await openStore(
    config,
    { log, metrics: new Metrics() },
    {
      readOnly: onlyReads(command),
      refills: command.name === 'recover' || command.name === 'import',
    },
  );
  try {
    await runOn(store, command, config, process);
  } finally {
    store.close();
  }
}

export async function runOn(
  store: Store,
  command: Invocation,
  config: Config,
  { stdout, stderr }: { stdout: Writable; stderr: Writable },
): Promise<void> {
  const terminal = new Terminal(stdout, stderr);
  const [recordViews, blocks] = [createViews(config.limits), createBlocksView()];
  const views = [...Object.values(recordViews), blocks];
  const summarize = summarizer(recordViews, config);
  const files: Session['files'] = [];
  const audit = async (details?: Fields): Promise<void> => {
    const fields = {
      verb: command.name,
      ...details,
      outcome: 'stored',
      host: hostname(),
      ranAt: new Date().toISOString(),
    };
    terminal.clear();
    new Log('info', config.logFormat, stderr).write('info', 'audit', fields);
    await leaveAuditLine(store, fields).catch((error: unknown) => {
      terminal.remark(`No replica will log this command: ${fileProblem(error)}`);
    });
  };
  try {
    const start = await store.get(IDENTITY_KEY);
    await dispatch(
      { config, store, start, recordViews, blocks, views, summarize, terminal, files, audit },
      command,
    );
    if (store instanceof FileStore && store.replaceDamaged())
      terminal.remark(
        'The folder has a new store. What was left of the old one is in store.mdb.damaged-*.',
      );
    await terminal.flush();
  } catch (error) {
    const isSystemError = error instanceof Error && 'syscall' in error;
    if (!(error instanceof StoreError || isSystemError)) throw error;
    throw new CommandError(`${command.name} failed: ${fileProblem(error)}`);
  } finally {
    terminal.clear();
    await Promise.all(files.map((file) => file.close()));
  }
}
