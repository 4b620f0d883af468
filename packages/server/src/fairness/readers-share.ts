/** While both want the thread, readers get this many times what members take. */
const RATIO = 8;
/**
 * What members cost outside their turns, where it cannot be timed: etcd's client for a turn, TLS and
 * HTTP for a request, and OpenSSL's reading of a chain for a connection.
 */
const UNTIMED_MILLISECONDS = { turn: 0.1, request: 0.2, connection: 2 };
/** So that a long stretch without readers does not stop the members when some come. */
const MAX_OWED_MILLISECONDS = 100;
/** The part of their own time for which readers are waited for. */
const WAIT_FRACTION = 0.25;
const MAX_WAIT_MILLISECONDS = 5;

/**
 * The time that members owe to readers of the public routes. It is paid in rounds of the event
 * loop that have a read in them.
 *
 * Busy readers leave short gaps, in which a member could start a long step. So the thread waits in
 * a gap, but only for a part of what the reads before it took: a few readers cost members little.
 */
export class ReadersShare {
  private owed = 0;
  private waitLeft = 0;
  private hasRead = false;
  private werePresent = false;
  private countedUpTo = 0;

  /** Readers are there, and members owe them time. */
  get isOwed(): boolean {
    return (this.hasRead || this.werePresent) && this.owed > 0;
  }

  noteRead(): void {
    this.hasRead = true;
  }

  /** @param milliseconds The part of it that was timed, up to now. */
  charge(work: keyof typeof UNTIMED_MILLISECONDS, milliseconds: number = 0): void {
    const debt = RATIO * (milliseconds + UNTIMED_MILLISECONDS[work]);
    this.owed = Math.min(this.owed + debt, MAX_OWED_MILLISECONDS);
    this.countedUpTo += milliseconds + UNTIMED_MILLISECONDS[work];
  }

  /** Asked once in each round in which members wait. True if they must sit this one out. */
  claimRound(now: number): boolean {
    const { hasRead } = this;
    const elapsed = Math.max(0, now - this.countedUpTo);
    if (hasRead) this.owed = Math.max(0, this.owed - elapsed);
    this.waitLeft = hasRead
      ? Math.min(this.waitLeft + WAIT_FRACTION * elapsed, MAX_WAIT_MILLISECONDS)
      : Math.max(0, this.waitLeft - elapsed);
    this.werePresent = hasRead || this.waitLeft > 0;
    this.hasRead = false;
    this.countedUpTo = now;
    return this.isOwed;
  }
}
