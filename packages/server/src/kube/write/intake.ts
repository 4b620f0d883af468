import type { Limits } from '#api';
import { Gate } from '../../fairness/gate.js';
import { RateLimiter } from '../../fairness/rate-limiter.js';
import type { Turns } from '../../fairness/turns.js';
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
export class Intake {
  private readonly rate: RateLimiter;
  private readonly inFlight: Gate;
  private readonly large: Gate;

  constructor(
    limits: Limits,
    private readonly turns: Turns,
  ) {
    this.rate = new RateLimiter(limits, {
      what: 'writes by this member',
      rate: 'writeRate',
      burst: 'writeBurst',
    });
    this.inFlight = new Gate(limits, 'maxWritesInFlight', 'writes are in flight');
    this.large = new Gate(limits, 'maxUploadsInFlight', 'large writes are in flight');
  }

  async receive({ request, member, limits }: ResourceCall, verb: Verb): Promise<Received> {
    const { universe, name } = member;
    this.rate.take(`${universe}/${name.slice(0, 253)}`);
    const places: (() => void)[] = [];
    const leave = (): void => places.forEach((giveBack) => giveBack());
    try {
      const isSmall = declaredLength(request) <= SMALL_BODY;
      if (!isSmall) places.push(this.large.enter(universe));
      const bytes = await readBody(request, limits);
      const receivedAt = Date.now();
      places.push(this.inFlight.enter(universe));

      await this.turns.take(universe);
      const syntax = mediaTypeOf(request).endsWith('yaml') ? 'yaml' : 'json';
      const parsed =
        verb.body === 'options' && bytes.length === 0
          ? NO_OPTIONS
          : parseBody(bytes, syntax, limits);
      if (isSmall && parsed.values > FEW_VALUES) places.push(this.large.enter(universe));
      return { parsed, receivedAt, [Symbol.dispose]: leave };
    } catch (error) {
      leave();
      throw error;
    }
  }
}
