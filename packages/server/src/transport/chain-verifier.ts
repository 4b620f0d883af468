import { createHash } from 'node:crypto';
import type { TLSSocket } from 'node:tls';
import { LRUCache } from 'lru-cache';
import type { Limits } from '#api';
import { chainTooLarge, refusedChain, verifyChain, type ChainProof } from '#pki';
import { addressGroup } from '../fairness/address.js';
import { InFlightLimit } from '../fairness/in-flight-limit.js';
import { QUEUES, type Scheduler } from '../fairness/scheduler.js';
import { isAnonymous, leastChainBytes } from './handshake.js';
import { PeerChains } from './peer-chain.js';

const REMEMBERED_CHAINS = 10_000;
/** By the size of the chain, which bounds the size of the names in its proof. */
const REMEMBERED_BYTES = 16 * 2 ** 20;

/** Verifies a connection's chain once, and again only when one of its dates has passed. */
export class ChainVerifier {
  private readonly bySocket = new WeakMap<TLSSocket, ChainProof>();
  private readonly byChain = new LRUCache<string, ChainProof>({
    max: REMEMBERED_CHAINS,
    maxSize: REMEMBERED_BYTES,
  });
  private readonly peerChains = new PeerChains();
  private readonly waiting: InFlightLimit;

  constructor(
    private readonly limits: Limits,
    private readonly scheduler: Scheduler,
  ) {
    this.waiting = new InFlightLimit(
      limits,
      'maxChainsWaiting',
      'certificate chains are waiting to be verified',
    );
  }

  async proofOf(socket: TLSSocket): Promise<ChainProof> {
    let proof = current(this.bySocket.get(socket));
    if (!proof) this.bySocket.set(socket, (proof = await this.prove(socket)));
    return proof;
  }

  private async prove(socket: TLSSocket): Promise<ChainProof> {
    // Clients without a certificate must not wait ahead of an owner who has the same address.
    if (isAnonymous(socket)) return verifyChain([], this.limits, Date.now());
    const address = addressGroup(socket.remoteAddress);
    await this.scheduler.take(QUEUES.chains(address), socket);
    if (leastChainBytes(socket) > this.limits.maxChainBytes)
      return refusedChain(chainTooLarge(this.limits));
    const chain = this.peerChains.read(socket);
    if (chain.length === 0) return verifyChain(chain, this.limits, Date.now());
    // DER delimits itself, so the certificates can be hashed back to back.
    const bytes = Buffer.concat(chain);
    const id = createHash('sha256').update(bytes).digest('base64');
    const known = current(this.byChain.get(id));
    if (known) return known;

    return this.waiting.run(address, async () => {
      await this.scheduler.take(QUEUES.chains(address), socket);
      const proof = current(this.byChain.get(id)) ?? verifyChain(chain, this.limits, Date.now());
      this.byChain.set(id, proof, { size: bytes.length });
      return proof;
    });
  }
}

function current(proof: ChainProof | undefined): ChainProof | undefined {
  return proof && Date.now() < proof.validUntil ? proof : undefined;
}
