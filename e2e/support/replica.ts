import { newServerCert } from './certificates.js';
import { freePort, Process, SERVER, tempFile } from './processes.js';

export interface ReplicaSettings {
  /** False returns as soon as it listens, whether or not it has loaded. */
  ready?: boolean;
  /** The program and what comes before its flags. */
  command?: string[];
  env?: NodeJS.ProcessEnv;
}

/** A built discovery-server, which keeps its ports when it is started again. */
export class Replica {
  process!: Process;

  private constructor(
    readonly port: number,
    readonly adminPort: number,
    private readonly args: string[],
    private readonly settings: ReplicaSettings,
  ) {}

  static async start(flags: string[] = [], settings: ReplicaSettings = {}): Promise<Replica> {
    const [port, adminPort] = [await freePort(), await freePort()];
    const { pem, keyPem } = newServerCert();
    const args = [
      `--tls-cert=${tempFile('tls.crt', pem)}`,
      `--tls-key=${tempFile('tls.key', keyPem)}`,
      `--listen=127.0.0.1:${port}`,
      `--admin-listen=127.0.0.1:${adminPort}`,
      ...flags,
    ];
    const replica = new Replica(port, adminPort, args, settings);
    await replica.up(settings.ready);
    return replica;
  }

  get url(): string {
    return `https://127.0.0.1:${this.port}`;
  }

  /** @param flags For this start only. They win over the first start's. */
  async up(ready: boolean = true, flags: string[] = []): Promise<void> {
    const [program = process.execPath, ...before] = this.settings.command ?? [
      process.execPath,
      SERVER,
    ];
    this.process = new Process(program, [...before, ...this.args, ...flags], {
      env: this.settings.env,
    });
    await this.process.until(
      'the replica to start',
      async () => (await this.admin(ready ? '/readyz' : '/livez')).ok,
    );
  }

  async admin(path: string): Promise<{ ok: boolean; status: number; text: string }> {
    const response = await fetch(`http://127.0.0.1:${this.adminPort}${path}`, {
      headers: { connection: 'close' },
    });
    return { ok: response.ok, status: response.status, text: await response.text() };
  }

  /** The sum of a metric's series, or of those whose line holds `labels`. */
  async metric(name: string, labels: string = ''): Promise<number> {
    return (await this.admin('/metrics')).text
      .split('\n')
      .filter((line) => line.split(/[ {]/)[0] === name && line.includes(labels))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }

  /** The complete log lines so far that have this message. */
  logs(message: string): Record<string, unknown>[] {
    const lines = this.process.stderr.split('\n').slice(0, -1);
    return lines
      .map((line) => JSON.parse(line) as Record<string, unknown>)
      .filter((line) => line.message === message);
  }
}
