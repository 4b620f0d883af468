import { Waiters, type Client } from './waiters.js';

/** About a millisecond of reads. */
const READS_IN_ROUND = 32;
/** Fewer reads than this are not worth the immediate that tells where a round ends. */
const UNCOUNTED_READS = 16;
/** Readers count as busy for this part of the time that they have just used, up to a bound. */
const LINGER_FRACTION = 0.25;
const MAX_LINGER_MILLISECONDS = 5;

/**
 * Paces the reads of the public documents.
 *
 * Left alone, Node answers every connection that is ready in each round of the event loop. A write
 * needs a dozen rounds, and Node accepts one connection in each, so long rounds would hold up both.
 * The reads beyond a fixed number therefore wait for a later round, in the order of their arrival.
 */
export class Readers {
  private readonly waiters = new Waiters();
  private count = 0;
  private isCounting = false;
  private hasRead = false;
  private linger = 0;

  get waiting(): number {
    return this.waiters.size;
  }

  /** Records that readers are there. */
  note(): void {
    this.hasRead = true;
  }

  /** True if a read may be answered now. Otherwise the caller must `wait`. */
  tryTake(): boolean {
    this.note();
    if (this.waiters.size > 0 || this.count >= UNCOUNTED_READS + READS_IN_ROUND) return false;
    if (++this.count >= UNCOUNTED_READS) this.countRound();
    return true;
  }

  /** Calls `answer` in a later round, or as soon as the client's connection has closed. */
  wait(answer: () => void, client: Client): void {
    this.waiters.add(answer, client);
    this.countRound();
  }

  /**
   * Whether readers want the thread. The scheduler asks once in each of its rounds.
   *
   * Busy readers leave short gaps, in which a long step could start. So they still count as busy in a
   * gap, but only for a part of what the reads before it took: a few readers cost others little.
   * @param elapsed The milliseconds since the scheduler's last round ended.
   */
  areBusy(elapsed: number): boolean {
    const { hasRead } = this;
    this.hasRead = false;
    this.linger = hasRead
      ? Math.min(this.linger + LINGER_FRACTION * elapsed, MAX_LINGER_MILLISECONDS)
      : Math.max(0, this.linger - elapsed);
    return hasRead || this.linger > 0;
  }

  private countRound(): void {
    if (this.isCounting) return;
    this.isCounting = true;
    setImmediate(this.endRound);
  }

  private readonly endRound = (): void => {
    this.isCounting = false;
    this.count = 0;
    for (let left = READS_IN_ROUND; left > 0 && this.waiters.wakeFirst(); left--) this.note();
    if (this.waiters.size > 0) this.countRound();
  };
}
