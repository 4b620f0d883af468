import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ICompare, IRangeRequest, IRangeResponse, IRequestOp, ITxnRequest } from 'etcd3';
import { Batcher } from '../batcher.js';
import { asError, fenced, isStoreError, StoreError } from '../errors.js';
import {
  HEAD_KEY,
  type CommitResult,
  type Fence,
  type Page,
  type RangeQuery,
  type Reading,
  type Store,
  type WatchListener,
  type Write,
} from '../store.js';
import { Connection } from './connection.js';
import { toStoreError } from './failures.js';
import { Keyspace } from './keyspace.js';
import { ANSWER_TIMEOUT } from './link.js';
import type { EtcdOperation, EtcdOptions } from './options.js';
import { watchEtcd } from './watch.js';

const RANGE_TIMEOUT = 15_000;
const RANGE_RETRY_MS = 200;
const WRITE_TIMEOUT = 5000;
const COMPACTION_ADVICE =
  'newer etcd lets only the root role compact: start etcd with --auto-compaction-retention=10m, and this server with --compaction-interval=0';

export class EtcdStore implements Store {
  private readonly connection: Connection;
  private readonly keyspace: Keyspace;
  private readonly batcher = new Batcher((writes) => this.sendBatch(writes), 2);

  constructor(private readonly options: EtcdOptions) {
    this.keyspace = new Keyspace(options.prefix);
    this.connection = new Connection(options, this.keyspace.key(HEAD_KEY));
  }

  async get(key: string, revision?: number): Promise<Reading> {
    const { kvs, header } = await this.read('get', ANSWER_TIMEOUT, {
      key: this.keyspace.key(key),
      revision,
    });
    return { entry: kvs[0] && this.keyspace.entry(kvs[0]), revision: Number(header.revision) };
  }

  async range({ prefix, after, upTo, limit, revision }: RangeQuery): Promise<Page> {
    const request = { ...this.keyspace.range(prefix), limit, revision };
    if (after !== undefined && after >= prefix) request.key = this.keyspace.key(`${after}\0`);
    if (upTo !== undefined) request.range_end = this.keyspace.key(`${upTo}\0`);
    const read = (): Promise<IRangeResponse> => this.read('range', RANGE_TIMEOUT, request);
    // One cut connection must not cost a whole load or export, and a past revision reads the same again.
    const { kvs, count, header } = await read().catch(async (error: unknown) => {
      if (revision === undefined || !isStoreError(error, 'unavailable', 'no_leader')) throw error;
      await sleep(RANGE_RETRY_MS);
      return read();
    });
    // Taken out, since gRPC's finished call would keep the page's bytes until a full collection.
    const entries = kvs.splice(0).map((kv) => this.keyspace.entry(kv));
    return {
      entries,
      remaining: Number(count) - entries.length,
      revision: revision ?? Number(header.revision),
    };
  }

  async count(prefix: string, revision: number): Promise<number> {
    const request = { ...this.keyspace.range(prefix), count_only: true, revision };
    // Counting a whole root takes etcd time in proportion to its keys. One partition is a small call.
    const isRoot = prefix.indexOf('/') === prefix.length - 1;
    return Number(
      (await this.read('count', isRoot ? RANGE_TIMEOUT : ANSWER_TIMEOUT, request)).count,
    );
  }

  commit(write: Write): Promise<CommitResult> {
    return this.batcher.add(write);
  }

  watch(fromRevision: number, listener: WatchListener): () => void {
    const route = this.connection.current();
    const { link } = route;
    return watchEtcd(route, this.keyspace, fromRevision, {
      onStart: () => listener.onStart(),
      onEvents: (events) => listener.onEvents(events),
      onEnd: (error) => {
        this.options.observe?.('watch', 0, toStoreError(error, link.endpoint));
        if (!isStoreError(error, 'compacted')) this.connection.drop(link);
        listener.onEnd(error);
      },
    });
  }

  async compact(revision: number): Promise<void> {
    try {
      await this.connection.call({
        operation: 'compact',
        repeatable: true,
        attemptTimeout: RANGE_TIMEOUT,
        deadline: Date.now() + RANGE_TIMEOUT,
        send: (client, options) => client.kv.compact({ revision }, options),
      });
    } catch (error) {
      if (!isStoreError(error, 'denied')) throw error;
      throw new StoreError('denied', `${asError(error).message}; ${COMPACTION_ADVICE}`);
    }
  }

  /**
   * An alarmed etcd serves reads, and listing its alarms can need the root role. So this sends a
   * write whose condition never holds, which only an alarmed etcd refuses.
   */
  async checkSound(): Promise<void> {
    const never = this.compareAndSwap({ key: HEAD_KEY, value: undefined, expected: -1 });
    try {
      await this.probe({ success: [never] });
    } catch (error) {
      // An etcd that takes no writes from us has no way to tell.
      if (!isStoreError(error, 'denied', 'full', 'too_many_operations')) throw error;
    }
  }

  /** A full etcd refuses a transaction that has a put, even one whose condition never holds. */
  async isFull(): Promise<boolean> {
    const key = this.keyspace.key(HEAD_KEY);
    try {
      await this.probe({
        compare: [{ key, target: 'Mod', result: 'Equal', mod_revision: -1 }],
        success: [{ request_put: { key, value: Buffer.from(randomUUID()) } }],
      });
      return false;
    } catch (error) {
      if (!isStoreError(error, 'full', 'denied')) throw error;
      return isStoreError(error, 'full');
    }
  }

  reconnect(): void {
    this.connection.drop();
  }

  close(): void {
    this.connection.close();
  }

  private async probe(request: ITxnRequest): Promise<void> {
    await this.connection.call({
      operation: 'get',
      repeatable: true,
      attemptTimeout: WRITE_TIMEOUT,
      deadline: Date.now() + WRITE_TIMEOUT,
      send: (client, options) => client.kv.txn(request, options),
    });
  }

  private read(
    operation: EtcdOperation,
    timeout: number,
    request: IRangeRequest,
  ): Promise<IRangeResponse> {
    return this.connection.call({
      operation,
      repeatable: true,
      attemptTimeout: timeout,
      deadline: Date.now() + 2 * timeout,
      send: (client, options) => client.kv.range(request, options),
    });
  }

  private async sendBatch(writes: Write[]): Promise<(CommitResult | Error)[]> {
    try {
      return await this.transact(writes, true);
    } catch (error) {
      // A full etcd refuses any transaction with a put, so deletes go again without the head key.
      const deletes = writes.filter(({ value }) => value === undefined);
      if (!isStoreError(error, 'full') || deletes.length === 0) throw error;
      // Whatever a second failure says of itself, the first attempt may have been applied.
      const results = await this.transact(deletes, false).catch(() => []);
      return writes.map((write) => {
        const result = results[deletes.indexOf(write)];
        // If the key is gone already, the refused transaction may have been what removed it.
        return result && (result.committed || result.current) ? result : asError(error);
      });
    }
  }

  private async transact(writes: Write[], moveHead: boolean): Promise<CommitResult[]> {
    const success = writes.map((write) => this.compareAndSwap(write));
    // At the top level, since etcd before 3.5.33 checks its quota only when it sees a put there.
    if (moveHead)
      success.push({
        request_put: { key: this.keyspace.key(HEAD_KEY), value: Buffer.from(randomUUID()) },
      });
    const fence = writes[0]?.fence;
    const compare = fence ? [this.holds(fence)] : [];
    const { header, responses, succeeded } = await this.connection.call({
      operation: 'commit',
      repeatable: false,
      attemptTimeout: WRITE_TIMEOUT,
      // A write with little time left is still sent, since its caller takes it to be.
      deadline: Math.max(Date.now() + ANSWER_TIMEOUT, ...writes.map(({ deadline }) => deadline)),
      send: (client, options) => client.kv.txn({ compare, success }, options),
    });
    if (fence && !succeeded) throw fenced(fence.key);
    return responses.slice(0, writes.length).map(({ response_txn: outcome }): CommitResult => {
      if (outcome.succeeded) return { committed: true, revision: Number(header.revision) };
      const current = outcome.responses[0]?.response_range.kvs[0];
      return { committed: false, current: current && this.keyspace.entry(current) };
    });
  }

  private holds({ key, value }: Fence): ICompare {
    const equal = { key: this.keyspace.key(key), result: 'Equal' } as const;
    return value === undefined
      ? { ...equal, target: 'Mod', mod_revision: 0 }
      : { ...equal, target: 'Value', value: Buffer.from(value) };
  }

  private compareAndSwap(write: Pick<Write, 'key' | 'value' | 'expected'>): IRequestOp {
    const key = this.keyspace.key(write.key);
    const change: IRequestOp =
      write.value === undefined
        ? { request_delete_range: { key } }
        : { request_put: { key, value: Buffer.from(write.value) } };
    return {
      request_txn: {
        compare: [{ key, target: 'Mod', result: 'Equal', mod_revision: write.expected }],
        success: [change],
        failure: [{ request_range: { key } }],
      },
    };
  }
}
