import { X509Certificate } from 'node:crypto';
import { Gauge } from 'prom-client';
import { formatTime } from '#api';
import type { EtcdCredentials } from '#store';
import type { Config } from '../config/config.js';
import type { Metrics } from '../telemetry/metrics.js';

const FLAGS = { client: '--etcd-cert', ca: '--etcd-cacert' } as const;
type Role = keyof typeof FLAGS;

function endsIn(pem: string): number[] {
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  return blocks.map((block) => Date.parse(new X509Certificate(block).validTo));
}

/**
 * When the certificates for etcd end. These are the ones in the files, which the next connection
 * will use: an open connection outlives its certificates, and so hides their end.
 */
export class EtcdCertificates {
  private tls: EtcdCredentials['tls'];
  private readonly ends = new Map<Role, number>();

  constructor(
    private readonly source: () => EtcdCredentials,
    private readonly config: Config,
    { registry }: Metrics,
  ) {
    const gauge: Gauge = new Gauge({
      name: 'discovery_etcd_certificate_expiry_timestamp_seconds',
      help: 'When the client certificate for etcd, or the CA of etcd, expires.',
      labelNames: ['certificate'],
      registers: [registry],
      collect: (): void => {
        this.read();
        for (const [certificate, end] of this.ends) gauge.set({ certificate }, end / 1000);
      },
    });
  }

  /** Gives the source's credentials, and notes their dates. */
  read(): EtcdCredentials {
    const credentials = this.source();
    const { cert, ca } = credentials.tls ?? {};
    // A chain needs all its certificates, while any one of the CAs may be the one that etcd has.
    if (cert && cert !== this.tls?.cert) this.ends.set('client', Math.min(...endsIn(cert)));
    if (ca && ca !== this.tls?.ca && this.config.etcdCacert)
      this.ends.set('ca', Math.max(...endsIn(ca)));
    this.tls = credentials.tls;
    return credentials;
  }

  /** etcd refuses an expired certificate with no more than "bad certificate", or just hangs up. */
  explain(failure: string): string {
    const expired = [...this.ends]
      .filter(([, end]) => end < Date.now())
      .map(([role, end]) => `the certificate in ${FLAGS[role]} expired at ${formatTime(end)}`);
    return [...expired, failure].join('; ');
  }
}
