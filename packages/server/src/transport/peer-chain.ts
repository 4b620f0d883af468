import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';

/** On Node 20 and 22, reading a chain as sent can leak about twice the size of its issuers. */
const READING_LEAKS = Number(process.versions.node.split('.')[0]) <= 22;
const LEAK_BUDGET = 16 * 2 ** 20;
const LEAK_OVERHEAD = 2048;

/** The chain as Node links it by name. It omits issuers that are out of order, or do not fit. */
function linkedChain(socket: TLSSocket): { chain: Buffer[]; reachesRoot: boolean } {
  const seen = new Set<DetailedPeerCertificate>();
  // eslint-disable-next-line no-restricted-properties -- Node 20 and 22 do not abort
  let certificate = socket.getPeerCertificate(true) as DetailedPeerCertificate | null | undefined;
  for (; certificate?.raw && !seen.has(certificate); certificate = certificate.issuerCertificate)
    seen.add(certificate);
  return { chain: [...seen].map(({ raw }) => raw), reachesRoot: certificate?.raw !== undefined };
}

function sentChain(socket: TLSSocket): Buffer[] {
  const chain: Buffer[] = [];
  for (let each = socket.getPeerX509Certificate(); each; each = each.issuerCertificate)
    chain.push(each.raw);
  return chain;
}

/** Reads the DER certificates that a client presented, the leaf first. They prove nothing yet. */
export class PeerChains {
  /** Node 20 and 24 give the chain as sent only once, and afterwards only its leaf. */
  private readonly consumed = new WeakMap<TLSSocket, Buffer[]>();
  private leakBudget = LEAK_BUDGET;

  read(socket: TLSSocket): Buffer[] {
    const known = this.consumed.get(socket);
    if (known) return known;
    if (!READING_LEAKS) return this.consume(socket);

    // The linked chain serves an ordinary bundle. Only for the others is the leak worth risking,
    // and a stranger must not be able to drive it without end.
    const { chain, reachesRoot } = linkedChain(socket);
    if (reachesRoot || this.leakBudget <= 0) return chain;
    const sent = this.consume(socket);
    for (const issuer of sent.slice(1)) this.leakBudget -= issuer.length + LEAK_OVERHEAD;
    return sent;
  }

  private consume(socket: TLSSocket): Buffer[] {
    const sent = sentChain(socket);
    this.consumed.set(socket, sent);
    return sent;
  }
}
