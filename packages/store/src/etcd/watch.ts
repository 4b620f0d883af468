import type { IWatchResponse } from 'etcd3';
import { StoreError } from '../errors.js';
import type { StoreEvent, WatchListener } from '../store.js';
import type { Route } from './connection.js';
import { toStoreError } from './failures.js';
import type { Keyspace } from './keyspace.js';

/** A frozen node accepts a connection, and then says nothing. */
const START_TIMEOUT = 3000;

/**
 * One watch on etcd's raw stream. etcd3's own watcher resumes from the revision in the response
 * header, which is ahead of the events during catch-up, so a cut would lose events silently.
 */
export function watchEtcd(
  route: Route,
  keyspace: Keyspace,
  fromRevision: number,
  listener: WatchListener,
): () => void {
  const { link } = route;
  let stopped = false;
  let timer: NodeJS.Timeout | undefined;
  let cancel: (() => void) | undefined;

  const stop = (): void => {
    stopped = true;
    clearTimeout(timer);
    link.onDrop.delete(onDrop);
    cancel?.();
  };
  const end = (thrown: unknown): void => {
    if (stopped) return;
    stop();
    listener.onEnd(toStoreError(thrown, link.endpoint));
  };
  const onDrop = (): void => end(new Error('the connection was given up'));
  link.onDrop.add(onDrop);

  const receive = (response: IWatchResponse): void => {
    if (Number(response.compact_revision) > 0) {
      throw new StoreError(
        'compacted',
        `etcd has compacted its history up to revision ${response.compact_revision}`,
      );
    }
    if (response.canceled) throw new Error(`the watch was cancelled: ${response.cancel_reason}`);
    if (response.created) {
      clearTimeout(timer);
      listener.onStart();
    }
    const events = response.events.map(({ type, kv }): StoreEvent => {
      const { key, value, revision } = keyspace.entry(kv);
      return {
        key,
        revision,
        value: type === 'Delete' ? undefined : value,
        version: Number(kv.version),
      };
    });
    if (events.length > 0) listener.onEvents(events);
  };

  const open = async (): Promise<void> => {
    await route.clusterChecked();
    const stream = await link.send(
      (client, options) => client.watchClient.watch(options),
      () => undefined,
    );
    cancel = () => stream.cancel();
    stream.on('error', end);
    stream.on('end', () => end(new Error('the watch was closed')));
    stream.on('data', (response) => {
      // A throw from here would be an unhandled rejection inside gRPC.
      try {
        if (!stopped) receive(response);
      } catch (error) {
        end(error);
      }
    });
    if (stopped) return cancel();
    timer = setTimeout(
      () => end(new Error('the watch timed out before it started')),
      START_TIMEOUT,
    );
    stream.write({ create_request: { ...keyspace.range(''), start_revision: fromRevision } });
  };
  open().catch(end);
  return stop;
}
