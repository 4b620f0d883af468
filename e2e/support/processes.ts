// Child processes, folders and ports for tests and the benchmark. Whatever is made here is undone
// by cleanUp.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const TOOLS = join(ROOT, '.tools/bin');
export const SERVER = join(ROOT, 'dist/server/src/main.js');
export const CTL = join(ROOT, 'dist/client/src/main.js');

const running = new Set<Process>();
const cleanups: (() => unknown)[] = [];
process.on('exit', () => running.forEach((each) => each.signal('SIGKILL')));

export function onCleanUp(action: () => unknown): void {
  cleanups.push(action);
}

export async function cleanUp(): Promise<void> {
  await Promise.all([...running].map((each) => each.kill()));
  for (const action of cleanups.splice(0).reverse()) await action();
}

export function tool(name: string): string {
  const path = join(TOOLS, name);
  if (!existsSync(path)) throw new Error(`${name} is missing: run scripts/fetch-tools.sh ${name}`);
  return path;
}

export function tempDir(): string {
  const folder = mkdtempSync(join(tmpdir(), 'discovery-'));
  onCleanUp(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function tempFile(name: string, content: string | Buffer): string {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

let portCursor = Math.floor(Math.random() * 2000);

/** Below the kernel's own range and apart for each test worker, so it stays free over a restart. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port =
      11_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 10) * 2000 + (portCursor++ % 2000);
    const probe = createServer();
    try {
      await once(probe.listen(port, '127.0.0.1'), 'listening');
      await once(probe.close(), 'close');
      return port;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    }
  }
}

/** Tries until the check gives something truthy without throwing. */
export async function waitFor<T>(
  what: string,
  check: () => T | Promise<T>,
  timeout: number = 60_000,
): Promise<Exclude<T, false | null | undefined>> {
  let cause: unknown;
  for (const deadline = Date.now() + timeout; Date.now() < deadline; await sleep(25)) {
    try {
      const result = await check();
      if (result) return result as Exclude<T, false | null | undefined>;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`gave up waiting for ${what}`, { cause });
}

export interface RunOptions {
  cwd?: string;
  env?: NodeJS.ProcessEnv;
  input?: string | Buffer;
  /** Leads a process group, so that signals reach its children too. */
  group?: boolean;
}

export interface Result {
  code: number | null;
  stdout: string;
  stderr: string;
}

export class Process {
  stdout = '';
  stderr = '';
  readonly child: ChildProcess;
  readonly exited: Promise<Result>;

  constructor(
    command: string,
    args: string[],
    private readonly options: RunOptions = {},
  ) {
    const { cwd, env, input, group } = options;
    this.child = spawn(command, args, { cwd, env: { ...process.env, ...env }, detached: group });
    this.child.stdout?.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.child.on('error', (error) => (this.stderr += error.message));
    this.child.stdin?.on('error', () => undefined).end(input);
    running.add(this);
    this.exited = new Promise((resolve) =>
      this.child.on('close', (code) => {
        running.delete(this);
        resolve({ code, stdout: this.stdout, stderr: this.stderr });
      }),
    );
  }

  get alive(): boolean {
    return running.has(this);
  }

  signal(signal: NodeJS.Signals): void {
    const { pid } = this.child;
    if (!this.alive || pid === undefined) return;
    try {
      process.kill(this.options.group ? -pid : pid, signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
  }

  kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<Result> {
    this.signal(signal);
    return this.exited;
  }

  /** Like waitFor, but fails at once, with the output, if the process ends first. */
  async until<T>(
    what: string,
    check: () => T | Promise<T>,
  ): Promise<Exclude<T, false | null | undefined>> {
    const result = await waitFor(what, async () => !this.alive || check()).catch(
      (cause: unknown) => {
        throw new Error(`no ${what}; the output was:\n${this.stderr.slice(-3000)}`, { cause });
      },
    );
    if (!this.alive)
      throw new Error(`ended before ${what}:\n${this.stdout}${this.stderr.slice(-3000)}`);
    return result as Exclude<T, false | null | undefined>;
  }
}

export function run(command: string, args: string[], options?: RunOptions): Promise<Result> {
  return new Process(command, args, options).exited;
}

/** The standard output of a command that must succeed. */
export async function output(
  command: string,
  args: string[],
  options?: RunOptions,
): Promise<string> {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0)
    throw new Error(`${command} ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}
