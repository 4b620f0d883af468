// Replicas and commands in this process, on a memory store that can be restored and edited like etcd.
import { randomUUID } from 'node:crypto';
import { PassThrough } from 'node:stream';
import { expect, onTestFinished } from 'vitest';
import { API_VERSION, formatTime } from '#api';
import { StoreError } from '#store';
import { tempDir, tempFile } from '../../../e2e/support/processes.js';
import { byKey, later, LocalStore, within } from '../../store/src/local-store.js';
import { runOn } from '../src/commands/run.js';
import { parseConfig } from '../src/config/config.js';
import { parse, publishedKeys, byWriteOrder } from '../src/holding/records.js';
import { createViews } from '../src/registry/views.js';
import { ReplicaState } from '../src/replica/state.js';
import { Log } from '../src/telemetry/log.js';
import { Metrics } from '../src/telemetry/metrics.js';

export const [A, B] = ['a', 'b'].map((digit) => digit.repeat(64));
/** Records are written a minute ago unless a test says otherwise, and so before any loss. */
export const BEFORE = Date.now() - 60_000;

const objectOf = (kind, name, namespace, spec, { uid = name, generation = 1, at = BEFORE }) => ({
  metadata: { name, namespace, uid, generation, creationTimestamp: formatTime(at) },
  spec,
  apiVersion: API_VERSION,
  kind,
});

/** A kid may go on with the key's material after a colon. */
export function endpoint(name, kids, { universe = A, by = name, since = undefined, ...more } = {}) {
  const { at = BEFORE } = more;
  const keys = kids?.map((each) => {
    const [kid, x = kid] = each.split(':');
    return { kty: 'EC', crv: 'P-256', x, y: 'y', kid };
  });
  const spec = { lastSeen: formatTime(at), oidc: keys && { keys } };
  const record = {
    version: 1,
    keys: (keys ?? []).map(({ x }) => ({
      since: since ?? at,
      sponsor: { name: by },
      derivedKid: `of-${x}`,
    })),
    object: objectOf('DiscoveryEndpoint', name, 'default', spec, more),
  };
  return { key: `v1/${universe}/default/${name}`, value: JSON.stringify(record) };
}

export function policy(spec, { universe = A, ...more } = {}) {
  const object = objectOf('UniversePolicy', 'default', undefined, spec, more);
  const value = JSON.stringify({ version: spec.allowedKeys ? 2 : 1, object });
  return { key: `policies/${universe}/default`, value };
}

export const block = (universe = A) => ({
  key: `blocks/${universe}/block`,
  value: JSON.stringify({ since: formatTime(BEFORE) }),
});

export function kidsIn(entries, universe = A) {
  const own = entries.filter(({ key }) => key.includes(universe)).sort(byWriteOrder);
  return [...publishedKeys(universe, own.map(parse), { now: 0, retiredKeyGrace: 0 }).values()];
}

class Disk extends LocalStore {
  constructor(rows, revision) {
    const inside = (bounds) => [...rows.values()].filter(({ key }) => within(key, bounds));
    const first = (bounds, limit) => inside(bounds).sort(byKey).slice(0, limit);
    super(
      { get: (key) => rows.get(key), first, count: (bounds) => inside(bounds).length },
      revision,
    );
    this.rows = rows;
  }

  commit(write) {
    return later(() => this.change([write], true)[0]);
  }

  change(writes, movesHead) {
    const { results, commit } = this.plan(writes);
    if (!commit) return results;
    if (!movesHead) for (const list of [commit.events, commit.before]) list.pop();
    for (const row of commit.events)
      if (row.value === undefined) this.rows.delete(row.key);
      else this.rows.set(row.key, row);
    this.publish(commit);
    return results;
  }
}

export class TestStore {
  disk = new Disk(new Map(), 1);
  watches = new Set();
  full = false;
  down = false;
  /** Gets each write, and may give `before` or `after` to have it fail then. */
  fault = undefined;

  constructor() {
    for (const name of ['get', 'range', 'count', 'compact', 'checkSound'])
      this[name] = async (...args) => {
        if (this.down) throw new StoreError('unavailable', 'down');
        return this.disk[name](...args);
      };
  }

  async commit(write) {
    if (this.full && write.value !== undefined) throw new StoreError('full', 'full');
    const fault = this.fault?.(write);
    if (fault === 'before') throw new Error('cut');
    const result = await later(() => this.disk.change([write], !this.full)[0]);
    if (fault === 'after') throw new Error('cut');
    if (fault === 'timeout') throw new StoreError('timeout', 'no answer', true);
    return result;
  }

  watch(from, listener) {
    const stop = this.disk.watch(from, listener);
    const cut = () => (stop(), listener.onEnd(new StoreError('unavailable', 'cut')));
    this.watches.add(cut);
    return () => (stop(), this.watches.delete(cut));
  }

  isFull = async () => this.full;
  reconnect() {}
  close() {}

  get entries() {
    return [...this.disk.rows.values()].filter(({ key }) => key.includes('/')).sort(byKey);
  }

  get values() {
    return this.entries.map(({ key, value }) => ({ key, value }));
  }

  get identity() {
    return JSON.parse(this.disk.rows.get('identity')?.value ?? '{}');
  }

  /** As the service writes. */
  async put(...entries) {
    for (const { key, value } of entries) {
      const expected = this.disk.rows.get(key)?.revision ?? 0;
      await later(() => this.disk.change([{ key, value, expected }], !this.full));
    }
  }

  remove(...entries) {
    return this.put(...entries.map(({ key }) => ({ key, value: undefined })));
  }

  /** As `etcdctl del --prefix` does. */
  deletePrefix(prefix) {
    const rows = [...this.disk.rows.values()].filter(({ key }) => key.startsWith(prefix));
    this.disk.change(
      rows.map(({ key, revision }) => ({ key, value: undefined, expected: revision })),
      false,
    );
  }

  async compactAll() {
    await this.put({ key: 'compaction', value: randomUUID() });
    await this.disk.compact(this.disk.revision);
  }

  snapshot() {
    return { rows: new Map(this.disk.rows), revision: this.disk.revision };
  }

  /** With no snapshot, the store comes back empty. */
  restore({ rows, revision } = { rows: [], revision: 1 }, bump = 0) {
    this.disk = new Disk(new Map(rows), revision + bump);
    for (const cut of [...this.watches]) cut();
    this.watches.clear();
  }
}

function collector() {
  const stream = Object.assign(new PassThrough(), { text: '' });
  return stream.on('data', (chunk) => (stream.text += chunk));
}

const FLAGS = ['--etcd-endpoints=127.0.0.1:1', '--log-format=json'];

/** Gives what the command printed, remarks included. */
export async function run(store, ...args) {
  const [config, stdout, stderr] = [parseConfig([...args, ...FLAGS], {}), collector(), collector()];
  await runOn(store, config.command, config, { stdout, stderr });
  return args[0] === 'export' ? tempFile('export.jsonl', stdout.text) : stdout.text + stderr.text;
}

export class TestReplica {
  constructor(store, folder = tempDir()) {
    Object.assign(this, { store, folder, flag: `--cache-dir=${folder}` });
    onTestFinished(() => this.stop());
  }

  async start(flags = [], now = undefined) {
    const config = parseConfig([...FLAGS, '--tls-cert=x', '--tls-key=x', this.flag, ...flags], {});
    this.stream = collector();
    const telemetry = { log: new Log('info', 'json', this.stream), metrics: new Metrics() };
    this.views = createViews(config.limits);
    this.state = new ReplicaState(this.store, this.views, config, telemetry, now);
    this.tasks = await this.state.start();
    return this;
  }

  stop() {
    return this.state?.stop();
  }

  logs(message) {
    const lines = this.stream.text.split('\n').slice(0, -1);
    return lines.map((line) => JSON.parse(line)).filter((line) => line.message === message);
  }

  /** What a verifier gets: a status, or the kids. */
  serves(universe = A) {
    if (this.state.whyNoDocuments()) return 503;
    if (this.state.isBlocked(universe)) return 404;
    const { endpoints, policies } = this.views;
    return kidsIn([...endpoints.items(), ...policies.items()], universe);
  }

  async follows() {
    const { state, store } = this;
    await expect
      .poll(
        () =>
          state.whyNoApi() ?? (state.cache.live && state.cache.revision === store.disk.revision),
        { interval: 5 },
      )
      .toBe(true);
    return this;
  }

  async holds(cause = 'has lost keys') {
    await expect.poll(() => this.state.whyNoApi(), { interval: 5 }).toContain(cause);
  }

  /** Waits until its note is in the store. */
  async hasLeftNote() {
    await expect
      .poll(() => this.store.disk.rows.get('holders')?.value, { interval: 5 })
      .toContain(this.folder);
  }
}

/** A store with some entries, and a replica that follows it. */
export async function installation(...entries) {
  const store = new TestStore();
  const replica = await (await new TestReplica(store).start()).follows();
  await store.put(...entries);
  await replica.follows();
  return { store, replica };
}
