// The notes that holding replicas leave in a marked store, from which they and the operator's commands
// learn who has the newest data.
import { z } from 'zod';
import { tryParseJson } from '#api';
import type { Entry, Store } from '#store';
import { fenced, identityOf, isNewer, type Origin } from './identity.js';

export const HOLDERS_KEY = 'holders';

const MAX_HOLDERS = 50;
const WRITE_TIMEOUT_MS = 5000;

const holderSchema = z.object({
  /** The host, which in Kubernetes is the pod, and what tells the replica from others there. */
  name: z.string(),
  host: z.string(),
  cacheDir: z.string().optional(),
  /** Where, on the host's loopback address, the replica offers its copy. */
  offer: z.object({ port: z.int(), secret: z.string() }).optional(),
  identity: z.string().optional(),
  epoch: z.number(),
  revision: z.number(),
  freshAt: z.number(),
  /** Of its published keys, policies and blocks. */
  digest: z.string(),
  /** The start of what it would lose, for `accept-store --dry-run`. */
  losses: z.array(z.string()),
  /** The last `recover` that it has seen, which shows that command that the replica still runs. */
  saw: z.string().optional(),
});
const notesSchema = z.object({ mark: z.string(), holders: z.array(holderSchema) });

export type Holder = z.infer<typeof holderSchema>;

export interface Notes {
  holders: Holder[];
  revision: number;
}

function markOf(identity: Entry | undefined): string | undefined {
  const found = identityOf(identity);
  return found?.state === 'lost' ? (found.mark ?? found.id) : undefined;
}

/** Notes that were left under an earlier mark do not count. */
export async function readHolders(store: Store, identity: Entry | undefined): Promise<Notes> {
  const { entry } = await store.get(HOLDERS_KEY);
  const notes = notesSchema.safeParse(tryParseJson(entry?.value ?? '')).data;
  const holders = notes && notes.mark === markOf(identity) ? notes.holders : [];
  return { holders, revision: entry?.revision ?? 0 };
}

/** Adds or replaces one replica's note, unless another replica's write comes first. */
export async function writeHolder(
  store: Store,
  identity: Entry | undefined,
  notes: Notes,
  holder: Holder,
): Promise<void> {
  const holders = [holder, ...notes.holders.filter(({ name }) => name !== holder.name)]
    .sort((a, b) => (isNewer(a, b) ? -1 : 1))
    .slice(0, MAX_HOLDERS);
  await fenced(store, () => identity).commit({
    key: HOLDERS_KEY,
    value: JSON.stringify({ mark: markOf(identity), holders }),
    expected: notes.revision,
    group: HOLDERS_KEY,
    deadline: Date.now() + WRITE_TIMEOUT_MS,
  });
}

/** The holders whose copy of the same store is later and has other keys, policies or blocks, newest first. */
export function newerThan(copy: Origin, holders: Holder[], digest?: string): Holder[] {
  return holders.filter(
    (holder) =>
      holder.identity === copy.identity && isNewer(holder, copy) && holder.digest !== digest,
  );
}
