import { parseCertificate, type Certificate } from './certificate.js';
import { Refusal } from './refusal.js';
import { checkCertificate, checkIssuer, checkKey } from './rules.js';

export interface ChainLimits {
  maxChainLength: number;
  maxChainBytes: number;
  maxCertificateBytes: number;
  maxRsaBits: number;
}

export interface Membership {
  universe: string;
  name: string;
  /** The leaf's Organizations. */
  groups: string[];
  /** Key hashes, from the leaf's to the CA's. */
  path: string[];
  /** When the first certificate on the path expires. */
  expiresAt: number;
}

/** All that a chain proves. A proof keeps no certificate, so it takes little memory in a cache. */
export interface ChainProof {
  /**
   * What the leaf says of the client. The handshake has proved the key, but the name is proved only
   * for the universes whose verdict is a Membership.
   */
  holder?: { keyHash: string; name: string };
  /**
   * For each presented CA that signatures lead to, by its key hash: the membership that the path
   * proves, or why the path is refused.
   */
  verdicts: Map<string, Membership | Refusal>;
  /** The universes of the presented certificates, by their SHA-256 fingerprints. */
  fingerprints: Map<string, string>;
  /**
   * A fault of the chain as a whole, which explains the refusal in a universe that has no verdict.
   */
  fault: Refusal | undefined;
  /** The proof holds until this time, when a certificate starts or ends. */
  validUntil: number;
}

interface Path {
  top: Certificate;
  keyHashes: string[];
  length: number;
  expiresAt: number;
  refusal: Refusal | undefined;
}

/**
 * A chain may cost one signature check for each issuer, and this many more for CAs that share a
 * name and come out of order.
 */
const SPARE_SIGNATURE_CHECKS = 4;

export function chainTooLarge({ maxChainBytes }: ChainLimits): Refusal {
  return new Refusal(
    'chain_too_long',
    `the chain is too large; the limit is ${maxChainBytes} bytes (--max-chain-bytes): send only the certificates that lead to the CA`,
  );
}

/** The proof of a chain that proves nothing. */
export function refusedChain(fault: Refusal | undefined): ChainProof {
  return { verdicts: new Map(), fingerprints: new Map(), fault, validUntil: Infinity };
}

function parseChain(chain: Uint8Array[], limits: ChainLimits): Certificate[] | Refusal {
  if (chain.length > limits.maxChainLength) {
    return new Refusal(
      'chain_too_long',
      `the chain has ${chain.length} certificates; the limit is ${limits.maxChainLength} (--max-chain-length): send only those that lead to the CA`,
    );
  }
  const large = chain.findIndex(({ length }) => length > limits.maxCertificateBytes);
  if (large >= 0) {
    return new Refusal(
      'certificate_too_large',
      `certificate ${large + 1} of the chain has ${chain[large]?.length} bytes; the limit is ${limits.maxCertificateBytes} bytes (--max-certificate-bytes): issue it with fewer names`,
    );
  }
  if (chain.reduce((sum, { length }) => sum + length, 0) > limits.maxChainBytes)
    return chainTooLarge(limits);
  const certificates: Certificate[] = [];
  for (const der of chain) {
    try {
      const certificate = parseCertificate(der);
      const refusal = checkKey(certificate, limits.maxRsaBits);
      if (refusal) return refusal;
      certificates.push(certificate);
    } catch (error) {
      return new Refusal(
        'malformed',
        `certificate ${certificates.length + 1} of the chain is malformed: ${(error as Error).message}: issue it again`,
      );
    }
  }
  return certificates;
}

/**
 * The best signature-verified path from the leaf to each certificate that has one. Paths that keep the
 * rules are extended first, shortest first. The others are followed only to explain a refusal.
 */
function findPaths(leaf: Certificate, others: Certificate[], now: number): Path[] {
  const found = new Map<Certificate, Path>();
  // Without this bound, a chain whose certificates all have one name would cost a signature check
  // for every pair of them.
  let checksLeft = others.length + SPARE_SIGNATURE_CHECKS;
  const waiting: Path[] = [
    {
      top: leaf,
      keyHashes: [leaf.keyHash],
      length: 0,
      expiresAt: leaf.notAfter,
      refusal: checkCertificate(leaf, now),
    },
  ];
  while (waiting.length > 0) {
    const [path] = waiting.splice(
      Math.max(
        0,
        waiting.findIndex(({ refusal }) => !refusal),
      ),
      1,
    );
    if (!path || found.has(path.top)) continue;
    found.set(path.top, path);
    const named = others.filter((other) => !found.has(other) && other.subject === path.top.issuer);
    const signer = named.find((other) => checksLeft-- > 0 && path.top.isSignedBy(other));
    // A cross-signed CA has several certificates. They are taken in a fixed order, so that the path
    // which a policy judges does not depend on the order of the chain.
    const issuers = named
      .filter(({ keyHash }) => keyHash === signer?.keyHash)
      .sort((a, b) => (a.fingerprint < b.fingerprint ? -1 : 1));
    for (const issuer of issuers) {
      waiting.push({
        top: issuer,
        keyHashes: [...path.keyHashes, issuer.keyHash],
        length: path.length + 1,
        expiresAt: Math.min(path.expiresAt, issuer.notAfter),
        refusal:
          path.refusal ??
          checkIssuer(issuer, path.top, path.length) ??
          checkCertificate(issuer, now),
      });
    }
  }
  return [...found.values()];
}

/** Why the paths stop short of a root, if they do. */
function explainDeadEnd({ top, length }: Path, others: Certificate[]): Refusal | undefined {
  if (top.subject === top.issuer && (length > 0 || (top.isCa && others.length === 0)))
    return undefined;
  if (others.some((other) => other !== top && other.subject === top.issuer)) {
    return new Refusal(
      'bad_signature',
      `the signature on certificate ${top.label} was not made by the presented CA ${top.issuerLabel}: send the CA that issued it`,
    );
  }
  return new Refusal(
    'ca_missing',
    `the CA ${top.issuerLabel} that signed certificate ${top.label} is missing from the bundle: append it to the client certificate`,
  );
}

/** Verifies a chain of DER certificates, the leaf first. Never throws. */
export function verifyChain(chain: Uint8Array[], limits: ChainLimits, now: number): ChainProof {
  const proof = refusedChain(undefined);
  const certificates = parseChain(chain, limits);
  if (certificates instanceof Refusal) return { ...proof, fault: certificates };
  const [leaf, ...others] = certificates;
  if (!leaf) {
    const message = 'no client certificate was presented: send your certificate followed by its CA';
    return { ...proof, fault: new Refusal('no_certificate', message) };
  }
  proof.holder = { keyHash: leaf.keyHash, name: leaf.commonName };
  if (leaf.commonName === '') {
    const message =
      "the client certificate has no Common Name: issue one whose CN is the member's name";
    return { ...proof, fault: new Refusal('no_common_name', message) };
  }

  for (const { fingerprint, keyHash, notBefore, notAfter } of certificates) {
    proof.fingerprints.set(fingerprint, keyHash);
    for (const time of [notBefore, notAfter + 1]) {
      if (time > now) proof.validUntil = Math.min(proof.validUntil, time);
    }
  }
  const paths = findPaths(leaf, others, now);
  for (const { top, keyHashes, length, expiresAt, refusal } of paths) {
    // The handshake has proved that the client holds the leaf's key, so a CA may speak for itself.
    if ((length === 0 && !top.isCa) || proof.verdicts.has(top.keyHash)) continue;
    proof.verdicts.set(
      top.keyHash,
      refusal ?? {
        universe: top.keyHash,
        name: leaf.commonName,
        groups: leaf.organizations,
        path: keyHashes,
        expiresAt,
      },
    );
  }
  const longest = paths.reduce((a, b) => (b.length > a.length ? b : a));
  return { ...proof, fault: explainDeadEnd(longest, others) ?? longest.refusal };
}

/** Who the chain's holder is in a universe, or why it is nobody there. */
export function membershipOf(proof: ChainProof, universe: string): Membership | Refusal {
  const verdict = proof.verdicts.get(universe);
  if (verdict) return verdict;

  const intended = proof.fingerprints.get(universe);
  if (intended !== undefined && proof.verdicts.has(intended)) {
    return new Refusal(
      'wrong_universe',
      `wrong universe: the URL holds the fingerprint of the whole certificate, but a universe ID is the SHA-256 of its public key: use ${intended}`,
    );
  }
  const proved = [...proof.verdicts]
    .filter(([, each]) => !(each instanceof Refusal))
    .map(([id]) => id);
  if (proved.length === 0 && proof.fault) return proof.fault;
  const message = `wrong universe: this chain proves membership of ${proved.join(' and ')}: put that ID in the URL`;
  return new Refusal(
    'wrong_universe',
    proof.fault ? `${message}. Or else, ${proof.fault.message}` : message,
  );
}
