import { pipeline } from 'node:stream/promises';
import { quote } from '#api';
import { DAMAGED_VALUE, type Entry } from '#store';
import { writeArchive } from '../export-format/format.js';
import { countData, epochOf, identityOf } from '../holding/identity.js';
import { CommandError, entriesOf, refuseUnlessWhole, type Session } from './session.js';
import { counted } from './terminal.js';

export async function exportStore(session: Session): Promise<void> {
  const { store, start, views, terminal } = session;
  const [{ revision }, time] = [start, new Date().toISOString()];
  await refuseUnlessWhole(session);
  await store.checkSound();
  const advance = terminal.progress('Exporting', await countData(store, views, revision));
  let count = 0;
  async function* entries(): AsyncGenerator<Entry> {
    for (const view of views) {
      for await (const entry of entriesOf(store, view.root, revision)) {
        advance();
        if (entry.value === DAMAGED_VALUE)
          throw new CommandError(
            `the entry ${quote(entry.key)} is damaged on the disk: run recover with a backup, or have its member publish again`,
          );
        // No replica reads a key that is in no universe.
        if (view.partitionOf(entry.key) === undefined) continue;
        count++;
        yield entry;
      }
    }
  }
  const found = identityOf(start.entry);
  const header = {
    identity: found?.id ?? null,
    revision,
    epoch: epochOf(found) || undefined,
    time,
  };
  await pipeline(writeArchive(header, entries()), terminal.output, { end: false });
  await terminal.flush();
  terminal.remark(`Exported ${counted(count, 'entry', 'entries')} as of revision ${revision}.`);
}
