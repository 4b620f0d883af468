import { LRUCache } from 'lru-cache';
import { describeLimit, type LimitName, type Limits } from '#api';
import { overLimit } from '../errors.js';

/** The longest idle is forgotten first, and its bucket has most likely filled up again. */
const MAX_BUCKETS = 50_000;

export interface RateRule {
  what: string;
  rate: LimitName;
  burst: LimitName;
}

/** A token bucket for each key. */
export class RateLimiter {
  private readonly buckets = new LRUCache<string, { tokens: number; at: number }>({
    max: MAX_BUCKETS,
  });

  constructor(
    private readonly limits: Limits,
    private readonly rule: RateRule,
  ) {}

  /** Takes tokens, or refuses with 429 and the time until there will be enough. */
  take(key: string, amount: number = 1, now: number = performance.now()): void {
    const { limits, rule } = this;
    const [rate, burst] = [limits[rule.rate], limits[rule.burst]];
    const bucket = this.buckets.get(key) ?? { tokens: burst, at: now };
    const tokens = Math.min(burst, bucket.tokens + ((now - bucket.at) / 1000) * rate);
    const cost = Math.min(amount, burst);
    if (tokens < cost) {
      const what = `too many ${rule.what}: for a burst, ${describeLimit(limits, rule.burst)}`;
      throw overLimit(429, what, limits, rule.rate, Math.ceil((cost - tokens) / rate));
    }
    this.buckets.set(key, { tokens: tokens - cost, at: now });
  }
}
