import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, output, Process, tempDir, tool } from './processes.js';

export interface EtcdSettings {
  size?: number;
  args?: string[];
  /** Paths of PEM files. With these, clients need a certificate. */
  tls?: {
    ca: string;
    serverCert: string;
    serverKey: string;
    clientCert: string;
    clientKey: string;
  };
}

export class EtcdMember {
  process!: Process;

  constructor(
    readonly name: string,
    readonly url: string,
    readonly dataDir: string,
    /** The flags that `etcd` and `etcdctl snapshot restore` share. */
    readonly identity: string[],
    private readonly args: string[],
  ) {}

  get port(): number {
    return Number(new URL(this.url).port);
  }

  spawn(): void {
    this.process = new Process(tool('etcd'), [...this.identity, ...this.args]);
  }
}

/** A real etcd cluster on loopback. */
export class Etcd {
  private constructor(
    readonly members: EtcdMember[],
    private readonly ctlArgs: string[],
  ) {}

  static async create({ size = 1, args = [], tls }: EtcdSettings = {}): Promise<Etcd> {
    const folder = tempDir();
    const plans = [];
    for (let index = 0; index < size; index++) {
      const url = `${tls ? 'https' : 'http'}://127.0.0.1:${await freePort()}`;
      plans.push({ name: `m${index}`, url, peer: `http://127.0.0.1:${await freePort()}` });
    }
    const cluster = plans.map(({ name, peer }) => `${name}=${peer}`).join(',');
    const secure = tls
      ? [
          `--cert-file=${tls.serverCert}`,
          `--key-file=${tls.serverKey}`,
          `--trusted-ca-file=${tls.ca}`,
          '--client-cert-auth',
        ]
      : [];
    const members = plans.map(({ name, url, peer }) => {
      const dataDir = join(folder, name);
      const identity = [
        `--name=${name}`,
        `--data-dir=${dataDir}`,
        `--initial-cluster=${cluster}`,
        `--initial-advertise-peer-urls=${peer}`,
      ];
      const listen = [
        `--listen-client-urls=${url}`,
        `--advertise-client-urls=${url}`,
        `--listen-peer-urls=${peer}`,
      ];
      return new EtcdMember(name, url, dataDir, identity, [
        ...listen,
        ...secure,
        '--pre-vote',
        ...args,
      ]);
    });
    return new Etcd(
      members,
      tls ? [`--cacert=${tls.ca}`, `--cert=${tls.clientCert}`, `--key=${tls.clientKey}`] : [],
    );
  }

  static async start(settings?: EtcdSettings): Promise<Etcd> {
    const etcd = await Etcd.create(settings);
    await etcd.up();
    return etcd;
  }

  get endpoints(): string[] {
    return this.members.map(({ url }) => url);
  }

  get flag(): string {
    return `--etcd-endpoints=${this.endpoints.join(',')}`;
  }

  /** Starts every member that is not running, and waits until all of them serve. */
  async up(): Promise<void> {
    for (const member of this.members) if (!member.process?.alive) member.spawn();
    for (const { process } of this.members) {
      await process.until('etcd to serve', () =>
        /serving (insecure )?client (requests|traffic)/.test(process.stderr),
      );
    }
  }

  async kill(): Promise<void> {
    await Promise.all(this.members.map(({ process }) => process.kill()));
  }

  ctl(args: string[], input?: string): Promise<string> {
    const common = [
      `--endpoints=${this.endpoints.join(',')}`,
      '--command-timeout=30s',
      '--dial-timeout=10s',
    ];
    return output(tool('etcdctl'), [...common, ...this.ctlArgs, ...args], { input });
  }

  /** Adds root, and `service` with a password and a role on /discovery/. Logins stay off. */
  async addUsers(password: string, permission: string = 'readwrite'): Promise<void> {
    for (const line of [
      'user add root:root',
      'role add root',
      'user grant-role root root',
      `user add service:${password}`,
      'role add service',
      `role grant-permission service --prefix ${permission} /discovery/`,
      'user grant-role service service',
    ]) {
      await this.ctl(line.split(' '));
    }
  }

  /** Raises the alarm that etcd raises when its members' data differ. */
  async raiseCorruptAlarm(): Promise<void> {
    const response = await fetch(`${this.endpoints[0]}/v3/maintenance/alarm`, {
      method: 'POST',
      body: JSON.stringify({ action: 'ACTIVATE', alarm: 'CORRUPT', memberID: '1' }),
    });
    if (!response.ok) throw new Error(await response.text());
  }

  async revision(): Promise<number> {
    return (
      JSON.parse(await this.ctl(['get', 'anything', '-w=json'])) as { header: { revision: number } }
    ).header.revision;
  }

  async compact(): Promise<void> {
    await this.ctl(['compact', String(await this.revision())]).catch((error: Error) => {
      if (!error.message.includes('has been compacted')) throw error;
    });
  }

  /** Everything under a prefix, read by etcd's own client. */
  async contents(prefix: string): Promise<{ key: string; value: string; revision: number }[]> {
    const { kvs = [] } = JSON.parse(await this.ctl(['get', '--prefix', prefix, '-w=json'])) as {
      kvs?: { key: string; value?: string; mod_revision: number }[];
    };
    const text = (base64: string = ''): string => Buffer.from(base64, 'base64').toString();
    return kvs.map(({ key, value, mod_revision }) => ({
      key: text(key),
      value: text(value),
      revision: mod_revision,
    }));
  }

  async leader(): Promise<EtcdMember> {
    // Member IDs are 64 bits wide. Both are rounded alike, so they still compare.
    const statuses = JSON.parse(await this.ctl(['endpoint', 'status', '-w=json'])) as {
      Endpoint: string;
      Status: { leader: number; header: { member_id: number } };
    }[];
    const found = statuses.find(({ Status }) => Status.leader === Status.header.member_id);
    const member = this.members.find(({ url }) => url === found?.Endpoint);
    if (!member) throw new Error('etcd has no leader');
    return member;
  }

  /** Replaces the data of the stopped members with a snapshot's, or with nothing. */
  async restore(snapshot?: string): Promise<void> {
    for (const { dataDir, identity } of this.members) {
      rmSync(dataDir, { recursive: true });
      if (!snapshot) continue;
      // etcd 3.6 moved this command to etcdutl.
      const moved = /version: 3\.([6-9]|\d\d)/.test(await output(tool('etcdctl'), ['version']));
      await output(moved ? 'etcdutl' : tool('etcdctl'), [
        'snapshot',
        'restore',
        snapshot,
        ...identity,
      ]);
    }
  }
}
