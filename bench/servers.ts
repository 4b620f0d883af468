// Everything under test runs on one core. This process, wrk and etcd share another.
import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { newServerCert, type Cert } from '../e2e/support/certificates.js';
import type { Etcd } from '../e2e/support/etcd.js';
import { request } from '../e2e/support/http.js';
import {
  freePort,
  output,
  Process,
  ROOT,
  SERVER,
  tempDir,
  tool,
  waitFor,
} from '../e2e/support/processes.js';
import { Replica } from '../e2e/support/replica.js';
import type { Task } from './workers/plain-etcd.js';

const [firstCore = '0', ...otherCores] =
  /Cpus_allowed_list:\s*(.*)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]?.split(/[-,]/) ??
  [];
export const SERVER_CORE = firstCore;
export const LOAD_CORE = otherCores.at(-1);

export interface Running {
  port: number;
  process: Process;
}

/** A virtual core that has gone idle can take milliseconds to wake, and the server would wait for it. */
export function keepAwake(core: string): Process {
  const loop = ['sh', '-c', 'while :; do :; done'];
  return new Process('taskset', ['-c', core, 'chrt', '--idle', '0', ...loop]);
}

/** Moves this process. What it starts from then on stays on that core unless told otherwise. */
export async function moveTo(core: string): Promise<void> {
  await output('taskset', ['--all-tasks', '--pid', '--cpu-list', core, String(process.pid)]);
}

export async function startReplica(
  etcd: Etcd,
  flags: string[] = [],
  core: string = SERVER_CORE,
): Promise<Replica> {
  const command = ['taskset', '-c', core, process.execPath, SERVER];
  const replica = await Replica.start([etcd.flag, ...flags], { command, ready: false });
  // A million endpoints take longer to load than a test would wait.
  await waitFor('the replica to load', async () => (await replica.admin('/readyz')).ok, 600_000);
  return replica;
}

/** One of bench/workers, on the server's core unless a launcher says otherwise. */
export function startWorker(
  name: string,
  settings: object,
  launcher: string[] = ['taskset', '-c', SERVER_CORE],
): Process {
  const [program = '', ...before] = launcher;
  const script = join(ROOT, 'bench/workers', `${name}.ts`);
  return new Process(program, [...before, process.execPath, '--import', 'tsx', script], {
    cwd: ROOT,
    input: JSON.stringify(settings),
  });
}

/** A server that stores each body, follows it with a watch, and checks nothing. */
export async function startPlain(
  { endpoints }: Etcd,
  core: string = SERVER_CORE,
): Promise<Running> {
  const [port, { pem: cert, keyPem: tlsKey }] = [await freePort(), newServerCert()];
  const task: Task = { task: 'serve', hosts: endpoints, key: '/plain', port, cert, tlsKey };
  const worker = startWorker('plain-etcd', task, ['taskset', '-c', core]);
  await worker.until('its watch', () => worker.stdout.includes('ready'));
  return { port, process: worker };
}

/** The JSON that a worker prints before it ends. */
export async function resultOf<Result = number>(worker: Process): Promise<Result> {
  const { code, stdout, stderr } = await worker.exited;
  if (code !== 0) throw new Error(`a worker failed: ${stderr}`);
  return JSON.parse(stdout) as Result;
}

export function residentMegabytes({ process }: Running): number {
  return (
    (Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${process.child.pid}/status`, 'utf8'))?.[1]) *
      1024) /
    1e6
  );
}

/** The CPU time that a server has used so far, on all its threads. */
export function cpuMilliseconds({ process }: Running): number {
  const tasks = `/proc/${process.child.pid}/task`;
  return readdirSync(tasks)
    .map((task) => parseInt(readFileSync(`${tasks}/${task}/schedstat`, 'utf8')) / 1e6)
    .reduce((sum, milliseconds) => sum + milliseconds);
}

/** The sum of a metric's series, as etcd itself reports them. */
export async function etcdMetric(etcd: Etcd, name: string): Promise<number> {
  const text = await (await fetch(`${etcd.endpoints[0]}/metrics`)).text();
  const series = text.matchAll(new RegExp(String.raw`^${name}(?:\{.*\})? (.*)$`, 'gm'));
  return [...series].reduce((sum, [, value]) => sum + Number(value), 0);
}

async function startServer(
  command: (folder: string, port: number) => string[],
  { pem, keyPem }: Cert = newServerCert(),
): Promise<Running> {
  const [folder, port] = [tempDir(), await freePort()];
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'tls.crt'), pem);
  writeFileSync(join(folder, 'tls.key'), keyPem);
  const process = new Process('taskset', ['-c', SERVER_CORE, ...command(folder, port)], {
    cwd: folder,
  });
  await process.until('an answer', () => request({ port }, '/'));
  return { port, process };
}

/** Sends fixed bytes in the fastest way that node:https allows, or node:tls with no HTTP at all. */
export function startBare(
  module: 'https' | 'tls',
  body: string,
  headers: string[] = [],
): Promise<Running> {
  return startServer((folder, port) => {
    writeFileSync(join(folder, 'answer.json'), JSON.stringify({ module, body, headers, port }));
    return [process.execPath, join(ROOT, 'bench/workers/bare.js')];
  });
}

export function startNginx(body: string): Promise<Running> {
  return startServer((folder, port) => {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${folder};`,
    );
    const config = `daemon off; master_process off; pid nginx.pid; events {}
      http { access_log off; keepalive_requests 100000000; default_type application/json; ${temporary.join(' ')}
        server { listen 127.0.0.1:${port} ssl; ssl_certificate tls.crt; ssl_certificate_key tls.key;
          ssl_protocols TLSv1.3; ssl_session_tickets off; return 200 '${body}'; } }`;
    writeFileSync(join(folder, 'nginx.conf'), config);
    return [tool('nginx'), '-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  });
}

/** It logs every read. The lines are thrown away, which is the cheapest that they can be. */
export function startPeer(binary: string, certificate?: Cert): Promise<Running> {
  return startServer(
    (_folder, port) => [
      'sh',
      '-c',
      'exec "$@" 2>/dev/null',
      'sh',
      binary,
      '--tls-cert=tls.crt',
      '--tls-key=tls.key',
      `--listen=127.0.0.1:${port}`,
    ],
    certificate,
  );
}
