import { randomUUID } from 'node:crypto';
import type { IRangeRequest, IRangeResponse, IRequestOp } from 'etcd3';
import { asError, isStoreError } from '../errors.js';
import {
  HEAD_KEY,
  type CommitResult,
  type Page,
  type RangeQuery,
  type Reading,
  type Store,
  type WatchListener,
  type Write,
} from '../store.js';
import { Batcher } from '../batcher.js';
import { Connection, toStoreError, type EtcdOperation, type EtcdOptions } from './connection.js';
import { Keyspace } from './keyspace.js';
import { watchEtcd } from './watch.js';

/** Short, so that a read outlives one frozen member. */
const READ_TIMEOUT = 2000;
const RANGE_TIMEOUT = 15_000;
const WRITE_TIMEOUT = 5000;

export class EtcdStore implements Store {
  private readonly connection: Connection;
  private readonly keyspace: Keyspace;
  private readonly batcher = new Batcher((writes) => this.sendBatch(writes), 2);

  constructor(private readonly options: EtcdOptions) {
    this.connection = new Connection(options);
    this.keyspace = new Keyspace(options.prefix);
  }

  async get(key: string, revision?: number): Promise<Reading> {
    const { kvs, header } = await this.read('get', READ_TIMEOUT, {
      key: this.keyspace.key(key),
      revision,
    });
    return { entry: kvs[0] && this.keyspace.entry(kvs[0]), revision: Number(header.revision) };
  }

  async range({ prefix, after, upTo, limit, revision }: RangeQuery): Promise<Page> {
    const request = { ...this.keyspace.range(prefix), limit, revision };
    if (after !== undefined && after >= prefix) request.key = this.keyspace.key(`${after}\0`);
    if (upTo !== undefined) request.range_end = this.keyspace.key(`${upTo}\0`);
    const { kvs, count, header } = await this.read('range', RANGE_TIMEOUT, request);
    const entries = kvs.map((kv) => this.keyspace.entry(kv));
    return {
      entries,
      remaining: Number(count) - entries.length,
      revision: revision ?? Number(header.revision),
    };
  }

  async count(prefix: string, revision: number): Promise<number> {
    const request = { ...this.keyspace.range(prefix), count_only: true, revision };
    return Number((await this.read('count', READ_TIMEOUT, request)).count);
  }

  commit(write: Write): Promise<CommitResult> {
    return this.batcher.add(write);
  }

  watch(fromRevision: number, listener: WatchListener): () => void {
    const link = this.connection.current();
    return watchEtcd(link, this.keyspace, fromRevision, {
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
    await this.connection.call({
      operation: 'compact',
      repeatable: true,
      attemptTimeout: RANGE_TIMEOUT,
      deadline: Date.now() + RANGE_TIMEOUT,
      send: (client, options) => client.kv.compact({ revision }, options),
    });
  }

  reconnect(): void {
    this.connection.drop();
  }

  close(): void {
    this.connection.close();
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
      const results = await this.transact(deletes, false);
      return writes.map((write) => {
        const result = results[deletes.indexOf(write)];
        // If the key is gone already, the refused transaction may have been what removed it.
        return result && (result.committed || result.current) ? result : asError(error);
      });
    }
  }

  private async transact(writes: Write[], moveHead: boolean): Promise<CommitResult[]> {
    const success = writes.map((write) => this.compareAndSwap(write));
    // At the top level, since etcd checks its quota only when it sees a put there.
    if (moveHead)
      success.push({
        request_put: { key: this.keyspace.key(HEAD_KEY), value: Buffer.from(randomUUID()) },
      });
    const { header, responses } = await this.connection.call({
      operation: 'commit',
      repeatable: false,
      attemptTimeout: WRITE_TIMEOUT,
      // A write with little time left must not make a healthy member look frozen.
      deadline: Math.max(Date.now() + READ_TIMEOUT, ...writes.map(({ deadline }) => deadline)),
      send: (client, options) => client.kv.txn({ success }, options),
    });
    return responses.slice(0, writes.length).map(({ response_txn: outcome }): CommitResult => {
      if (outcome.succeeded) return { committed: true, revision: Number(header.revision) };
      const current = outcome.responses[0]?.response_range.kvs[0];
      return { committed: false, current: current && this.keyspace.entry(current) };
    });
  }

  private compareAndSwap(write: Write): IRequestOp {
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
