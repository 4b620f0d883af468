import type { IncomingMessage } from 'node:http';
import type { Limits } from '#api';
import { overLimit } from '../../errors.js';
import { InFlightLimit } from '../../fairness/in-flight-limit.js';
import { RateLimiter } from '../../fairness/rate-limiter.js';
import type { Scheduler } from '../../fairness/scheduler.js';
import { keepOpen } from '../../transport/connections.js';
import type { ResourceCall } from '../call.js';
import { declaredLength, mediaTypeOf, readBody } from './body.js';
import { parseBody, type Parsed } from './parse.js';
import type { Verb } from './verbs.js';

/** A body this small takes no slot while it arrives, so slow senders cannot shut others out. */
const SMALL_BODY = 16 * 1024;
const FEW_VALUES = 300;

const NO_OPTIONS: Parsed = { value: {}, values: 1, repeated: [] };

/** A parsed body. It holds slots among the writes in flight until it is disposed of. */
export interface Received extends Disposable {
  parsed: Parsed;
  receivedAt: number;
}

/** Receives writes at the pace, and in the number, that the limits allow. */
export class WriteReceiver {
  private readonly rate: RateLimiter;
  private readonly inFlight: InFlightLimit;
  private readonly large: InFlightLimit;
  private readonly bytesInSlot: number;
  /** The large bodies that are still arriving, the oldest first, each with the function that cuts it off. */
  private readonly arriving = new Map<IncomingMessage, () => void>();

  constructor(
    limits: Limits,
    private readonly scheduler: Scheduler,
  ) {
    this.rate = new RateLimiter(limits, {
      what: 'writes by this member',
      rate: 'writeRate',
      burst: 'writeBurst',
    });
    this.bytesInSlot = limits.maxBodyBytes;
    this.inFlight = new InFlightLimit(limits, 'maxWritesInFlight', 'writes are in flight');
    this.large = new InFlightLimit(limits, 'maxUploadsInFlight', 'large writes are in flight');
  }

  async receive(call: ResourceCall, verb: Verb): Promise<Received> {
    const { request, response, caller, tenant, limits } = call;
    this.rate.take(`${tenant}/${caller.name.slice(0, 253)}`);
    const slots: (() => void)[] = [];
    const leave = (): void => slots.forEach((giveBack) => giveBack());
    try {
      const isSmall = declaredLength(request) <= SMALL_BODY;
      const bytes = await (isSmall ? readBody(request, limits) : this.readLarge(call, slots));
      const receivedAt = Date.now();
      slots.push(this.inFlight.enter(tenant));
      keepOpen(response);

      await this.scheduler.take(tenant);
      const syntax = mediaTypeOf(request).endsWith('yaml') ? 'yaml' : 'json';
      const parsed =
        verb.body === 'options' && bytes.length === 0
          ? NO_OPTIONS
          : parseBody(bytes, syntax, limits);
      if (isSmall && parsed.values > FEW_VALUES) slots.push(this.enterLarge(tenant, 1));
      // Validating a large body costs as much again as parsing it.
      if (!isSmall) await this.scheduler.take(tenant);
      return { parsed, receivedAt, [Symbol.dispose]: leave };
    } catch (error) {
      leave();
      throw error;
    }
  }

  private async readLarge(
    { request, response, tenant, limits }: ResourceCall,
    slots: (() => void)[],
  ): Promise<Buffer> {
    // A body of a kind with a larger limit takes a slot for each ordinary one that it could hold.
    const bytes = Math.min(declaredLength(request), limits.maxBodyBytes);
    const leave = this.enterLarge(tenant, Math.ceil(bytes / this.bytesInSlot));
    slots.push(leave);
    const cutOff = new Promise<never>((_, reject) =>
      this.arriving.set(request, () => {
        leave();
        // What has arrived of the body is held until the connection closes.
        response.shouldKeepAlive = false;
        const what = 'too many large writes are in flight, and this body was the slowest to arrive';
        reject(overLimit(429, what, limits, 'maxUploadsInFlight'));
      }),
    );
    try {
      return await Promise.race([readBody(request, limits), cutOff]);
    } finally {
      this.arriving.delete(request);
    }
  }

  /** Slow senders give way to a tenant that has no slot, or a few of them could stop every revocation. */
  private enterLarge(tenant: string, count: number): () => void {
    for (const [request, cutOff] of this.arriving) {
      if (!this.large.shutsOut(tenant, count)) break;
      this.arriving.delete(request);
      cutOff();
    }
    return this.large.enter(tenant, count);
  }
}
