import { fileProblem } from '#api';
import { StoreError } from '#store';
import type { Invocation } from '../config/commands.js';
import type { Config } from '../config/config.js';
import { summarizer } from './summary.js';
import { createViews } from '../registry/views.js';
import { createBlocksView } from '../replica/blocks.js';
import { IDENTITY_KEY } from '../holding/identity.js';
import { openStore } from '../replica/open-store.js';
import type { Log } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import { acceptStore } from './accept-store.js';
import { setBlocked } from './block.js';
import { deleteUniverse } from './delete.js';
import { exportStore } from './export.js';
import { importStore } from './import.js';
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
      return acceptStore(session);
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
  if (command.name === 'delete') return !command.yes;
  return command.name === 'export' || command.name === 'universes';
}

/** Carries out one of the operator's commands, straight on the store. */
export async function runCommand(command: Invocation, config: Config, log: Log): Promise<void> {
  const store = await openStore(config, { log, metrics: new Metrics() }, onlyReads(command));
  const terminal = new Terminal(process.stdout, process.stderr);
  const [recordViews, blocks] = [createViews(config.limits), createBlocksView()];
  const views = [...Object.values(recordViews), blocks];
  const summarize = summarizer(recordViews, config);
  try {
    const start = await store.get(IDENTITY_KEY);
    await dispatch(
      { config, store, start, recordViews, blocks, views, summarize, terminal },
      command,
    );
    await terminal.flush();
  } catch (error) {
    const isSystemError = error instanceof Error && 'syscall' in error;
    if (!(error instanceof StoreError || isSystemError)) throw error;
    throw new CommandError(`${command.name} failed: ${fileProblem(error)}`);
  } finally {
    terminal.clear();
    store.close();
  }
}
