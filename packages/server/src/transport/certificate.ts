import { X509Certificate } from 'node:crypto';
import { messageOf } from '#api';
import type { KeyPair } from '#pki';
import type { Telemetry } from '../telemetry/telemetry.js';

/**
 * The server's certificate, kept in step with its files. They are polled, because a watch on a
 * file misses the swap of symbolic links by which Kubernetes updates a secret.
 */
export class ServerCertificate {
  pair: KeyPair;
  private lastProblem: string | undefined;

  /** @param read Returns a matching pair, or throws. */
  constructor(
    private readonly read: () => KeyPair,
    private readonly telemetry: Telemetry,
  ) {
    this.pair = read();
  }

  get expiresAt(): number {
    return expiryOf(this.pair);
  }

  /** Hands a changed pair to `use`. A broken one is reported once, and the old one stays. */
  reload(use: (pair: KeyPair) => void): void {
    const { log, metrics } = this.telemetry;
    try {
      const pair = this.read();
      if (pair.certificate !== this.pair.certificate || pair.key !== this.pair.key) {
        const isUnexpired = this.expiresAt > Date.now();
        if (expiryOf(pair) < Date.now() && isUnexpired)
          throw new Error('the new certificate has expired');
        if (startOf(pair) > Date.now() && startOf(this.pair) <= Date.now() && isUnexpired)
          return this.postpone(pair);
        use(pair);
        this.pair = pair;
        metrics.certificateReloads.inc({ result: 'success' });
        log.write('info', 'server certificate reloaded', { expires: new Date(this.expiresAt) });
      }
      this.lastProblem = undefined;
    } catch (error) {
      if (messageOf(error) === this.lastProblem) return;
      this.lastProblem = messageOf(error);
      metrics.certificateReloads.inc({ result: 'failure' });
      log.write('error', 'keeping the old server certificate', { cause: this.lastProblem });
    }
  }

  /** An issuer whose clock is ahead is no failure: a later poll takes the pair once it is valid. */
  private postpone(pair: KeyPair): void {
    const starts = new Date(startOf(pair));
    if (this.lastProblem === starts.toISOString()) return;
    this.lastProblem = starts.toISOString();
    const message = 'keeping the old server certificate until the new one is valid';
    this.telemetry.log.write('warn', message, { starts });
  }
}

function startOf({ certificate }: KeyPair): number {
  return Date.parse(new X509Certificate(certificate).validFrom);
}

function expiryOf({ certificate }: KeyPair): number {
  return Date.parse(new X509Certificate(certificate).validTo);
}
