import type { IncomingMessage } from 'node:http';
import type { ChangeType, DiscoveryEndpoint, WatchEvent } from '#api';
import { isTransient, StatusError } from './errors.js';
import { networkError } from './http.js';
import { backOff } from './retry.js';

export interface EndpointEvent {
  type: ChangeType;
  object: DiscoveryEndpoint;
}

export interface WatchSource {
  url: string;
  signal: AbortSignal | undefined;
  list(): Promise<{ items: DiscoveryEndpoint[]; resourceVersion: string }>;
  open(resourceVersion: string): Promise<IncomingMessage>;
  onRetry(error: unknown): void;
}

const keyOf = ({ metadata }: DiscoveryEndpoint): string => `${metadata.namespace}/${metadata.name}`;

/**
 * Yields an event for each whole line. The server sends a line that was cut off again, once the
 * watch has resumed.
 */
async function* eventsOf(response: IncomingMessage, url: string): AsyncGenerator<WatchEvent> {
  let partial = '';
  try {
    for await (const text of response.setEncoding('utf8') as AsyncIterable<string>) {
      const lines = (partial + text).split('\n');
      partial = lines.pop() ?? '';
      for (const line of lines) yield JSON.parse(line) as WatchEvent;
    }
  } catch (error) {
    throw networkError(error, url);
  }
}

/** The events that turn what the caller knows into a fresh list. */
function differences(
  known: Map<string, DiscoveryEndpoint>,
  items: DiscoveryEndpoint[],
): EndpointEvent[] {
  const fresh = new Map(items.map((object) => [keyOf(object), object]));
  const events: EndpointEvent[] = [];
  for (const [key, object] of known) {
    if (fresh.get(key)?.metadata.uid !== object.metadata.uid)
      events.push({ type: 'DELETED', object });
  }
  for (const [key, object] of fresh) {
    const before = known.get(key);
    if (before?.metadata.uid !== object.metadata.uid) events.push({ type: 'ADDED', object });
    // Whole objects are compared, since a restored etcd can use a version again.
    else if (JSON.stringify(before) !== JSON.stringify(object))
      events.push({ type: 'MODIFIED', object });
  }
  return events;
}

export async function* watchEndpoints(source: WatchSource): AsyncGenerator<EndpointEvent, void> {
  let known: Map<string, DiscoveryEndpoint> | undefined;
  let version: string | undefined;
  for (let failures = 0; !source.signal?.aborted;) {
    let failure: unknown;
    try {
      if (version === undefined || !known) {
        const { items, resourceVersion } = await source.list();
        const events = differences(known ?? new Map<string, DiscoveryEndpoint>(), items);
        known = new Map(items.map((object) => [keyOf(object), object]));
        version = resourceVersion;
        yield* events;
      }
      for await (const event of eventsOf(await source.open(version), source.url)) {
        if (event.type === 'ERROR')
          throw new StatusError(event.object.code ?? 500, JSON.stringify(event.object));
        failures = 0;
        version = event.object.metadata.resourceVersion;
        if (event.type === 'BOOKMARK') continue;
        if (event.type === 'DELETED') known.delete(keyOf(event.object));
        else known.set(keyOf(event.object), event.object);
        yield event;
      }
    } catch (error) {
      if (source.signal?.aborted) return;
      if (error instanceof StatusError && error.code === 410) version = undefined;
      // A server that never answered at all is more likely a mistake than an outage.
      else if (!isTransient(error) || !known) throw error;
      source.onRetry((failure = error));
    }
    await backOff(failure, failures++, source.signal).catch(() => undefined);
  }
}
