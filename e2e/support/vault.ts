// A real Vault in dev mode, on loopback, as a verifier of tokens.
import { serverCa } from './certificates.js';
import { freePort, Process, run, tempDir, tempFile, tool, TOOLS } from './processes.js';

const ROOT_TOKEN = 'root';

/** Vault is to report to nobody, and to look up no cloud metadata or desktop keyring. */
const OFFLINE = {
  CHECKPOINT_DISABLE: '1',
  OPTOUT_LICENSE_REPORTING: 'true',
  AWS_EC2_METADATA_DISABLED: 'true',
  DBUS_SESSION_BUS_ADDRESS: 'disabled:',
};

/** Vault also listens on the port after its own. */
async function twoPorts() {
  for (;;) {
    const port = await freePort();
    if ((await freePort()) === port + 1) return port;
  }
}

export class Vault {
  /** `trustsServerCa` lets the tests' server CA stand in for a public one. */
  static async start({ trustsServerCa = true } = {}) {
    const [self, port] = [new Vault(), await twoPorts()];
    self.url = `http://127.0.0.1:${port}`;
    /** What a shell needs to run `vault` as this server's administrator. */
    self.env = {
      ...OFFLINE,
      HOME: tempDir(),
      PATH: `${TOOLS}:${process.env.PATH}`,
      VAULT_ADDR: self.url,
      VAULT_TOKEN: ROOT_TOKEN,
    };
    const flags = [
      '-dev',
      '-dev-no-store-token',
      `-dev-root-token-id=${ROOT_TOKEN}`,
      `-dev-listen-address=127.0.0.1:${port}`,
    ];
    const roots = trustsServerCa && { SSL_CERT_FILE: tempFile('ca.crt', serverCa.pem) };
    self.process = new Process(tool('vault'), ['server', ...flags], {
      env: { ...self.env, ...roots },
    });
    await self.process.until('Vault to start', async () => (await self.api('sys/auth')).ok);
    return self;
  }

  /** A GET, or with a body a POST, of a path under /v1/. */
  async api(path, body?, token = ROOT_TOKEN) {
    const response = await fetch(`${this.url}/v1/${path}`, {
      method: body ? 'POST' : 'GET',
      headers: { 'x-vault-token': token, connection: 'close' },
      body: body && JSON.stringify(body),
    });
    return { ok: response.ok, ...JSON.parse((await response.text()) || '{}') };
  }

  /** Runs a script as `sh FILE` does, and gives its exit code and output. */
  sh(script, env = {}) {
    return run('sh', [tempFile('script.sh', script)], { env: { ...this.env, ...env } });
  }

  /** Runs what `discoveryctl trust vault` printed. Gives the mount and role of each account. */
  async trust(script) {
    const { code, stdout, stderr } = await this.sh(script);
    if (code !== 0) throw new Error(`the script exited with ${code}:\n${stdout}${stderr}`);
    return [...script.matchAll(/^vault write auth\/([\w-]+)\/role\/([\w-]+)/gm)].map(
      ([, mount, role]) => ({ mount, role }),
    );
  }

  /** `ok` and `auth` if Vault accepts the token, and `errors` if not. */
  login({ mount, role }, jwt) {
    return this.api(`auth/${mount}/login`, { role, jwt: jwt.trim() }, '');
  }

  /** Whether the token that a login gave still works. */
  async sessionLives({ auth }) {
    return (await this.api('auth/token/lookup-self', undefined, auth.client_token)).ok;
  }
}
