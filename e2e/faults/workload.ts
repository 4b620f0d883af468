// Writers, readers and watchers that record what they see. checkers.ts describes the records.
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from '../support/http.js';
import { waitFor } from '../support/processes.js';
import { API, signingKey, Universe, Watch } from '../support/universe.js';

const SHARED_OBJECTS = 12;
/** Well past the server's own deadline: only a frozen replica makes a client give up. */
const timeout = 20_000;
const now = () => performance.now();

const tokensOf = ({ metadata, spec }) => [
  ...Object.keys(metadata.labels ?? {}),
  ...(spec.oidc?.keys ?? []).map(({ kid }) => kid),
];
const nameOf = ({ metadata }) => `${metadata.namespace}/${metadata.name}`;
const stateOf = (objects) =>
  Object.fromEntries(objects.map((object) => [nameOf(object), tokensOf(object)]));

export class Workload {
  universe = new Universe();
  member = this.universe.member();
  jwk = signingKey().jwk;
  history = {
    writes: [],
    reads: [],
    watches: [],
    publicReads: [],
    downtimes: [],
    checkpoints: [],
    holds: [],
    anchor: 'anchor',
    materials: [this.jwk.x],
  };
  /** Answers that no fault excuses. */
  surprises = [];
  writing = true;
  observing = true;
  tokens = 0;
  resting = undefined;

  constructor(replicas, random) {
    Object.assign(this, { replicas, random });
  }

  async start() {
    for (let i = 0; i < SHARED_OBJECTS; i++)
      await this.member.apply(this.replicas[0], {}, { namespace: `shared-${i}` });
    await this.addKey(0, 'anchor');
    await this.checkpoint();
    const each = (task) => this.replicas.map((_, index) => task.call(this, index));
    this.writers = [...each(this.labelWriter), ...each(this.keyWriter)];
    this.observers = [...each(this.reader), ...each(this.publicReader), ...each(this.watcher)];
  }

  async checkpoint() {
    const start = now();
    for (const replica of this.replicas.keys()) await waitFor('a list', () => this.list(replica));
    this.history.checkpoints.push(start);
  }

  /**
   * Adds a key that stays, and does something while every replica has every write. A copy can
   * keep only what had reached it, so the faults that leave nothing but copies begin here.
   */
  async whileSettled(action) {
    await waitFor('a lasting key', async () => {
      const { outcome } = await this.addKey(0, `lasting-${this.tokens++}`);
      return outcome === 'acknowledged';
    });
    let resume;
    this.resting = new Promise((resolve) => (resume = resolve));
    try {
      await waitFor('the writes to end', () => this.history.writes.every(({ end }) => end));
      await this.checkpoint();
      return await action();
    } finally {
      resume();
    }
  }

  /** Waits for records that begin from now on. */
  since(records, condition, count) {
    const from = now();
    return waitFor(
      `${count} of ${condition}`,
      () => records.filter((record) => record.start > from && condition(record)).length >= count,
    );
  }

  progress(indexes = [...this.replicas.keys()], count = 4) {
    const through =
      (index) =>
      ({ replica, outcome }) =>
        replica === index && outcome === 'acknowledged';
    return Promise.all(
      indexes.map((index) => this.since(this.history.writes, through(index), count)),
    );
  }

  /** Stops the writers, lets the watchers catch up, and takes the final states. */
  async finish(etcd) {
    this.writing = false;
    await Promise.all(this.writers);
    const { revision } = await waitFor('a last write', async () => {
      const write = await this.addKey(0, `last-${this.tokens++}`);
      return write.outcome === 'acknowledged' && write;
    });
    await waitFor(
      'the watchers',
      () =>
        this.history.watches.filter(({ isLast, until }) => isLast && until >= revision).length ===
        this.replicas.length,
    );
    this.observing = false;
    await Promise.all(this.observers);

    const stored = (await etcd.contents(`/discovery/v1/${this.universe.id}/`)).map(
      ({ value, revision }) => ({ ...JSON.parse(value).object, revision }),
    );
    const digest = ({
      metadata: { resourceVersion, ...metadata },
      spec,
      revision = Number(resourceVersion),
    }) => ({ metadata, spec, revision });
    const final = { state: stateOf(stored), records: stored.map(digest), caches: [], jwks: [] };
    for (const replica of this.replicas) {
      final.caches.push(
        (await this.member.list(replica, `resourceVersion=${revision}`)).body.items.map(digest),
      );
      final.jwks.push((await this.universe.jwks(replica)).text);
    }
    return { ...this.history, final };
  }

  pause() {
    return sleep(20 + this.random() * 120);
  }

  async attempt(send, ...expected) {
    const answer = await send().catch((error) => ({ status: 0, text: error.code }));
    if (![0, 200, 201, 503, 504, ...expected].includes(answer.status))
      this.surprises.push(answer.text);
    return answer;
  }

  async write(replica, token, adds, send, ...expected) {
    await this.resting;
    const isKey = adds && !token.startsWith('label-');
    const record = { replica, token, adds, isKey, start: now(), outcome: 'unknown' };
    this.history.writes.push(record);
    const answer = await this.attempt(() => send(this.replicas[replica]), ...expected);
    Object.assign(record, { end: now(), status: answer.status });
    if (answer.status === 200 || answer.status === 201) {
      Object.assign(record, {
        outcome: 'acknowledged',
        revision: adds ? Number(answer.body.metadata.resourceVersion) : undefined,
      });
    } else if (
      answer.text === 'ECONNREFUSED' ||
      (answer.status > 0 && !answer.text.includes('outcome is unknown'))
    ) {
      record.outcome = 'refused';
    }
    return record;
  }

  addKey(replica, kid) {
    const spec = { oidc: { keys: [{ ...this.jwk, kid }] } };
    return this.write(replica, kid, true, (server) =>
      this.member.create(server, spec, { namespace: kid, timeout }),
    );
  }

  /** As a kOps node does: each registration starts the grace of the one before it. */
  register(replica) {
    const { kid, jwk } = signingKey();
    this.history.materials.push(jwk.x);
    const settings = { namespace: 'kops', manager: 'nodeup-register', timeout };
    return this.write(replica, kid, true, (server) =>
      this.universe
        .member(`node-${this.tokens++}`)
        .apply(server, { oidc: { keys: [{ ...jwk, kid }] } }, settings),
    );
  }

  async labelWriter(replica) {
    for (; this.writing; await this.pause()) {
      const [token, namespace] = [
        `label-${this.tokens++}`,
        `shared-${Math.floor(this.random() * SHARED_OBJECTS)}`,
      ];
      await this.write(
        replica,
        token,
        true,
        (server) =>
          this.member.patch(server, { metadata: { labels: { [token]: '' } } }, { namespace }),
        409,
      );
    }
  }

  async keyWriter(replica) {
    for (; this.writing; await this.pause()) {
      const kid = `key-${this.tokens++}`;
      if ((await this.addKey(replica, kid)).outcome !== 'acknowledged') continue;
      for (let status; this.writing && status !== 200 && status !== 404;) {
        await this.pause();
        ({ status } = await this.write(
          replica,
          kid,
          false,
          (server) => this.member.delete(server, { namespace: kid, timeout }),
          404,
        ));
      }
    }
  }

  async list(replica) {
    const start = now();
    const { status, text } = await this.attempt(() =>
      this.member.list(this.replicas[replica], '', { timeout }),
    );
    if (status !== 200) return undefined;
    const { items, metadata } = JSON.parse(text);
    const read = {
      start,
      end: now(),
      state: stateOf(items),
      revision: Number(metadata.resourceVersion),
    };
    this.history.reads.push(read);
    return read;
  }

  async reader(replica) {
    for (; this.observing; await this.pause()) await this.list(replica);
  }

  async publicReader(replica) {
    for (; this.observing; await sleep(20)) {
      const start = now();
      const { status, text } = await this.attempt(() =>
        this.universe.jwks(this.replicas[replica], { timeout }),
      );
      this.history.publicReads.push({
        replica,
        start,
        end: now(),
        status,
        keys: status === 200 ? JSON.parse(text).keys : [],
      });
    }
  }

  /** Lists, then watches one replica after another from where it got to, until told 410. */
  async watcher() {
    const pick = () => Math.floor(this.random() * this.replicas.length);
    for (let session; this.observing; await this.pause()) {
      if (!session?.isLast) {
        const listed = await this.list(pick());
        if (!listed) continue;
        this.history.watches.push(
          (session = {
            from: listed.revision,
            until: listed.revision,
            state: listed.state,
            events: [],
            isLast: true,
          }),
        );
      }
      const query = `watch=true&allowWatchBookmarks=true&timeoutSeconds=1&resourceVersion=${session.until}`;
      const path = `/${this.universe.id}${API}/discoveryendpoints?${query}`;
      const response = await open(this.replicas[pick()], path, {
        agent: this.member.agent,
        timeout,
      }).catch(() => undefined);
      if (response?.statusCode !== 200) {
        response?.resume();
        continue;
      }
      const watch = new Watch(response);
      await watch.ended;
      for (const { type, object } of watch.events) {
        if (type === 'ERROR') {
          session.isLast = false;
          continue;
        }
        session.until = Number(object.metadata.resourceVersion);
        if (type !== 'BOOKMARK')
          session.events.push({
            type,
            object: nameOf(object),
            tokens: tokensOf(object),
            revision: session.until,
          });
      }
    }
  }
}
