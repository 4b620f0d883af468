import { Policies } from '../revocation/policies.js';
import type { Config } from '../config/config.js';
import { Scheduler } from '../fairness/scheduler.js';
import { KeyIndex } from '../publishing/universe-keys.js';
import { Documents } from '../oidc/documents.js';
import type { EndpointRecord } from '../records/endpoint-format.js';
import { recordOf } from '../records/stored-format.js';
import type { Views } from '../registry/views.js';

export type Summarize = (
  universe: string,
) => Promise<{ publishedKeys: number; lastWrite: string | undefined }>;

/** For the operator's commands. It counts the keys in the very document that a replica would serve. */
export function summarizer(views: Views, config: Config): Summarize {
  const { endpoints } = views;
  const policies = new Policies(views.policies, config.limits);
  const documents = new Documents(
    views,
    new KeyIndex(endpoints, policies, new Scheduler(), config.limits),
    config,
  );
  return async (universe) => {
    const body = (await documents.of(universe))?.jwks?.body;
    const items = endpoints.partition(universe)?.sorted() ?? [];
    const latest = items
      .sort((a, b) => b.revision - a.revision)
      .find(({ note }) => !note.unreadable);
    return {
      publishedKeys: body ? (JSON.parse(body) as { keys: unknown[] }).keys.length : 0,
      lastWrite: recordOf<EndpointRecord>(latest)?.object.spec.lastSeen,
    };
  };
}
