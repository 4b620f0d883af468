import type { Limits } from '#api';
import { InFlightLimit } from '../../fairness/in-flight-limit.js';
import { RateLimiter } from '../../fairness/rate-limiter.js';
import type { Scheduler } from '../../fairness/scheduler.js';
import type { ResourceCall } from '../call.js';
import { declaredLength, mediaTypeOf, readBody } from './body.js';
import { parseBody, type Parsed } from './parse.js';
import type { Verb } from './verbs.js';

/** A body this small takes no place while it arrives, so slow senders cannot shut others out. */
const SMALL_BODY = 16 * 1024;
const FEW_VALUES = 300;

const NO_OPTIONS: Parsed = { value: {}, values: 1, repeated: [] };

/** A parsed body. It holds places among the writes in flight until it is disposed of. */
export interface Received extends Disposable {
  parsed: Parsed;
  receivedAt: number;
}

/** Lets writes in at the pace, and in the number, that the limits allow. */
export class WriteReceiver {
  private readonly rate: RateLimiter;
  private readonly inFlight: InFlightLimit;
  private readonly large: InFlightLimit;
  private readonly bytesInPlace: number;

  constructor(
    limits: Limits,
    private readonly scheduler: Scheduler,
  ) {
    this.rate = new RateLimiter(limits, {
      what: 'writes by this member',
      rate: 'writeRate',
      burst: 'writeBurst',
    });
    this.bytesInPlace = limits.maxBodyBytes;
    this.inFlight = new InFlightLimit(limits, 'maxWritesInFlight', 'writes are in flight');
    this.large = new InFlightLimit(limits, 'maxUploadsInFlight', 'large writes are in flight');
  }

  async receive({ request, caller, tenant, limits }: ResourceCall, verb: Verb): Promise<Received> {
    this.rate.take(`${tenant}/${caller.name.slice(0, 253)}`);
    const slots: (() => void)[] = [];
    const leave = (): void => slots.forEach((giveBack) => giveBack());
    try {
      const isSmall = declaredLength(request) <= SMALL_BODY;
      // A body of a kind with a larger limit takes a place for each ordinary one that it could hold.
      const count = Math.ceil(
        Math.min(declaredLength(request), limits.maxBodyBytes) / this.bytesInPlace,
      );
      if (!isSmall)
        for (let taken = 0; taken < count; taken++) slots.push(this.large.enter(tenant));
      const bytes = await readBody(request, limits);
      const receivedAt = Date.now();
      slots.push(this.inFlight.enter(tenant));

      await this.scheduler.take(tenant);
      const syntax = mediaTypeOf(request).endsWith('yaml') ? 'yaml' : 'json';
      const parsed =
        verb.body === 'options' && bytes.length === 0
          ? NO_OPTIONS
          : parseBody(bytes, syntax, limits);
      if (isSmall && parsed.values > FEW_VALUES) slots.push(this.large.enter(tenant));
      // Validating a large body costs as much again as parsing it.
      if (!isSmall) await this.scheduler.take(tenant);
      return { parsed, receivedAt, [Symbol.dispose]: leave };
    } catch (error) {
      leave();
      throw error;
    }
  }
}
