// Credential plugins: the programs that a kubeconfig's user names under `exec`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve, sep } from 'node:path';
import { z } from 'zod';
import { fileProblem, quote, tryParseJson } from '#api';
import type { Connection } from '../http.js';
import type { Selection } from './select.js';
import type { PluginSettings } from './settings.js';

/** With nobody at a terminal to log in, a plugin that waits would hold a publisher for ever. */
const UNATTENDED_TIMEOUT = 60_000;
const MAX_OUTPUT = 2 ** 20;

const credentialSchema = z.object({
  apiVersion: z.string(),
  status: z.object({
    token: z.string().nullish(),
    clientCertificateData: z.string().nullish(),
    clientKeyData: z.string().nullish(),
  }),
});

export type Credential = z.infer<typeof credentialSchema>['status'];

function clusterInfo({ cluster }: Selection, { serverCa }: Connection): object {
  return {
    server: cluster.server,
    'tls-server-name': cluster['tls-server-name'],
    'insecure-skip-tls-verify': cluster['insecure-skip-tls-verify'] || undefined,
    'certificate-authority-data': serverCa && Buffer.from(serverCa).toString('base64'),
    'proxy-url': cluster['proxy-url'],
    config:
      cluster.extensions?.find(({ name }) => name === 'client.authentication.k8s.io/exec')
        ?.extension ?? null,
  };
}

export async function runPlugin(
  plugin: PluginSettings,
  selection: Selection,
  connection: Connection,
  stop?: AbortSignal,
): Promise<Credential> {
  const { apiVersion, command, installHint, interactiveMode } = plugin;
  const fault = (what: string): Error =>
    new Error(`its credential plugin ${quote(command)} ${what}`);
  const interactive = interactiveMode !== 'Never' && Boolean(process.stdin.isTTY);
  if (interactiveMode === 'Always' && !interactive) throw fault('needs a terminal');

  const cluster = plugin.provideClusterInfo ? clusterInfo(selection, connection) : undefined;
  const info = { kind: 'ExecCredential', apiVersion, spec: { cluster, interactive } };
  const program = command.includes(sep) ? resolve(selection.user.folder, command) : command;
  const child = spawn(program, plugin.args ?? [], {
    env: {
      ...process.env,
      ...Object.fromEntries((plugin.env ?? []).map(({ name, value = '' }) => [name, value])),
      KUBERNETES_EXEC_INFO: JSON.stringify(info),
    },
    stdio: [interactive ? 'inherit' : 'ignore', 'pipe', 'inherit'],
  });

  const flood = new AbortController();
  let output = '';
  child.stdout.setEncoding('utf8').on('data', (text: string) => {
    if ((output += text).length > MAX_OUTPUT) flood.abort();
  });
  const timeout = interactive ? undefined : AbortSignal.timeout(UNATTENDED_TIMEOUT);
  const signal = AbortSignal.any(
    [flood.signal, timeout, stop].filter((each) => each !== undefined),
  );
  try {
    await once(child, 'close', { signal });
  } catch (error) {
    child.kill('SIGKILL');
    child.stdout.destroy();
    if (flood.signal.aborted) throw fault(`printed more than ${MAX_OUTPUT} characters`);
    if (timeout?.aborted) throw fault(`did not end within ${UNATTENDED_TIMEOUT / 1000}s`);
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    const hint = installHint ? `: ${installHint.trim().replace(/\s+/g, ' ')}` : '';
    throw fault(missing ? `is not installed${hint}` : `cannot be run: ${fileProblem(error)}`);
  }
  if (child.exitCode !== 0) throw fault(`ended with ${child.exitCode ?? child.signalCode}`);

  // The output is never quoted: it holds a secret.
  const { data } = credentialSchema.safeParse(tryParseJson(output));
  if (data?.apiVersion !== apiVersion) throw fault(`printed no ExecCredential of ${apiVersion}`);
  if (!data.status.token && !data.status.clientCertificateData)
    throw fault('gave neither a token nor a certificate');
  return data.status;
}
