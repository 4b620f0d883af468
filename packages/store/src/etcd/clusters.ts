import { StoreError } from '../errors.js';

/**
 * Keeps a store on one etcd cluster when its endpoints lead to several. The cluster is the one that
 * most of the endpoints belong to, which lets a restore change its ID. At the start, those that
 * answer are enough if they agree.
 */
export class Clusters {
  /** The ID that each endpoint gave last. */
  private readonly ids = new Map<string, string>();
  private chosen: string | undefined;

  constructor(
    private readonly endpoints: string[],
    private readonly askId: (endpoint: string) => Promise<string>,
  ) {}

  /** Whether every endpoint is known to belong to the chosen cluster. */
  get settled(): boolean {
    return this.endpoints.every((endpoint) => this.accepts(endpoint));
  }

  accepts(endpoint: string): boolean {
    return this.chosen !== undefined && this.ids.get(endpoint) === this.chosen;
  }

  /** Throws unless an endpoint that has just given this ID may be used. */
  async checkCluster(endpoint: string, id: string): Promise<void> {
    this.ids.set(endpoint, id);
    if (id !== this.chosen) await this.survey(this.endpoints.filter((other) => other !== endpoint));
    const conflict = this.conflict();
    if (conflict && !this.accepts(endpoint)) throw conflict;
  }

  /** Asks endpoints for their IDs, and ends as soon as the rest could change nothing. */
  async survey(endpoints: string[]): Promise<void> {
    const { chosen } = this;
    await new Promise<void>((done) => {
      const asking = endpoints.map(async (endpoint) => {
        this.ids.set(endpoint, await this.askId(endpoint));
        if ((this.majority() ?? chosen) !== chosen) done();
      });
      void Promise.allSettled(asking).then(() => done());
    });
    const agreed = this.conflict() ? undefined : [...this.ids.values()][0];
    this.chosen = this.majority() ?? this.chosen ?? agreed;
  }

  conflict(): StoreError | undefined {
    if (new Set([...this.ids.values(), ...(this.chosen ? [this.chosen] : [])]).size <= 1)
      return undefined;
    const list = [...this.ids].map(([endpoint, id]) => `${endpoint} is in ${id}`).join(', ');
    return new StoreError(
      'mixed_clusters',
      `etcd's endpoints are in different clusters, so list only the members of one: ${list}`,
    );
  }

  private majority(): string | undefined {
    const ids = [...this.ids.values()];
    return ids.find((id) => 2 * ids.filter((other) => other === id).length > this.endpoints.length);
  }
}
