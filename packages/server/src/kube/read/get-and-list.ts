// Gets and lists. Each is answered from the cache, and holds every write that any replica had
// acknowledged before it began, unless the client asks for an older version.
import { isStoreError } from '#store';
import { ApiError, expired, notFound } from '../../errors.js';
import { InFlightLimit } from '../../fairness/in-flight-limit.js';
import { QUEUES } from '../../fairness/scheduler.js';
import { canBeStored, keyOf, objectOf } from '../../records/stored-format.js';
import { sendJson } from '../../transport/respond.js';
import {
  integerParameter,
  localsOf,
  REQUEST_TIMEOUT_MS,
  type Call,
  type ResourceCall,
} from '../call.js';
import type { WatchHub } from '../watch/hub.js';
import { Lists, type ListParts } from './list-stream.js';
import { encodeContinue, LATEST, listOptions } from './list-options.js';
import { negotiate, present } from './presentation.js';

export interface ReadParts extends ListParts {
  watches: WatchHub;
}

/** client-go looks for this cause, and then lists again from the latest state. */
function tooLarge(revision: number): ApiError {
  const causes = [{ reason: 'ResourceVersionTooLarge', message: 'Too large resource version' }];
  return new ApiError(504, `Timeout: Too large resource version: ${revision}`, {
    details: { causes, retryAfterSeconds: 1 },
  });
}

/** The handlers that read. All answer from the cache, once it is as fresh as the client asked. */
export class Reads {
  private readonly inFlight: InFlightLimit;
  private readonly lists: Lists;

  constructor(private readonly parts: ReadParts) {
    this.inFlight = new InFlightLimit(parts.limits, 'maxReadsInFlight', 'reads are in flight');
    this.lists = new Lists(parts);
  }

  get(call: ResourceCall): Promise<void> {
    const { response, query, caller, tenant, kind, view, namespace, name = '' } = call;
    const { universe } = caller;
    const format = negotiate(call);
    const revision = integerParameter(query, 'resourceVersion');
    if (!canBeStored(namespace, name)) throw notFound({ kind, name });
    return this.inFlight.run(tenant, async () => {
      if (!(await this.catchUp(universe, revision))) throw tooLarge(revision ?? 0);
      await this.parts.scheduler.take(QUEUES.reads(tenant));
      const object = objectOf(
        view.partition(universe)?.get(keyOf(view.root, universe, namespace, name)),
      );
      if (!object) throw notFound({ kind, name });
      sendJson(response, 200, present(kind, object, format));
    });
  }

  async listOrWatch(call: ResourceCall): Promise<void> {
    const options = listOptions(call);
    const { universe, tenant, revision: wanted } = options;
    if (options.watch) {
      localsOf(call.response).route = 'watch';
      await this.parts.watches.serve(call, options, () => this.catchUp(universe, wanted));
      return;
    }
    // The slot is given back before the answer is sent, so a client that does not read keeps none.
    await this.inFlight.run(tenant, async () => {
      if (!(await this.catchUp(universe, wanted))) {
        throw options.after === undefined ? tooLarge(wanted ?? 0) : expired(wanted ?? 0);
      }
      await this.parts.scheduler.take(QUEUES.reads(tenant));
    });
    // No waiting after this, or a write could slip in and send the list to etcd's history.
    const revision = options.exact && wanted ? wanted : Math.max(call.view.revision, wanted ?? 0);
    const { prefix, after } = options;
    const token = after === undefined ? undefined : encodeContinue(LATEST, prefix, after);
    await this.lists.send(call.response, options, revision).catch((error: unknown) => {
      throw isStoreError(error, 'compacted', 'future') ? expired(revision, token) : error;
    });
  }

  /** Answers with what `build` works out from the cache, under the limits that gets and lists have. */
  async derived({ response, query, caller }: Call, build: () => Promise<object>): Promise<void> {
    const { universe } = caller;
    const revision = integerParameter(query, 'resourceVersion');
    const body = await this.inFlight.run(universe, async () => {
      if (!(await this.catchUp(universe, revision))) throw tooLarge(revision ?? 0);
      await this.parts.scheduler.take(universe);
      return Buffer.from(JSON.stringify(await build()));
    });
    await this.lists.sendWhole(response, universe, body);
  }

  /** Brings the cache up to a revision, or to the present. False if etcd has no such revision. */
  private async catchUp(universe: string, revision: number | undefined): Promise<boolean> {
    const { cache } = this.parts;
    if (revision !== undefined && revision <= cache.revision) return true;
    return (await cache.sync(universe, Date.now() + REQUEST_TIMEOUT_MS)) >= (revision ?? 0);
  }
}
