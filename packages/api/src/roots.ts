import { delimiter, join } from 'node:path';

/** What is needed of `node:fs` and `node:tls`. This package does no I/O of its own. */
export interface Machine {
  env: NodeJS.ProcessEnv;
  fs: {
    readdirSync(folder: string): string[];
    readFileSync(file: string, encoding: 'latin1'): string;
  };
  /** From version 22.15, Node has the function, which also knows what --use-system-ca adds. */
  tls: { rootCertificates: readonly string[]; getCACertificates?(): string[] };
}

/** Where Debian and Alpine, Red Hat, SUSE, and macOS keep their bundles. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** As in OpenSSL, a place that cannot be read holds no roots. */
function orNone(read: () => string[]): string[] {
  try {
    return read();
  } catch {
    return [];
  }
}

/**
 * The system's roots and Node's, as PEM. Node 20 cannot load the former by itself, and naming any
 * root makes it forget the latter.
 */
export function systemRoots({ env, fs, tls }: Machine): string {
  const folders = env.SSL_CERT_DIR?.split(delimiter) ?? [];
  const files = [
    ...(env.SSL_CERT_FILE ? [env.SSL_CERT_FILE] : SYSTEM_BUNDLES),
    ...folders.flatMap((folder) =>
      orNone(() => fs.readdirSync(folder).map((name) => join(folder, name))),
    ),
    env.NODE_EXTRA_CA_CERTS,
    env.GRPC_DEFAULT_SSL_ROOTS_FILE_PATH,
  ].filter((file) => file !== undefined);
  const found = files.flatMap((file) =>
    orNone(
      () =>
        fs
          .readFileSync(file, 'latin1')
          .match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [],
    ),
  );
  // Reading a root takes time, so one that is wrapped in two ways is kept once.
  const all = [...found, ...(tls.getCACertificates?.() ?? tls.rootCertificates)];
  return [...new Map(all.map((pem) => [pem.replace(/\s/g, ''), pem])).values()].join('\n');
}
