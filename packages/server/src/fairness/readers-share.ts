/** While both want the thread, readers get this many times what members take. */
const RATIO = 4;
/** What a member's turn brings with it outside the turn: TLS, HTTP and etcd's client. */
const TURN_OVERHEAD_MILLISECONDS = 0.1;
/** So that a long stretch without readers does not stop the members when some come. */
const MAX_OWED_MILLISECONDS = 50;

/**
 * The time that members owe to readers of the public routes. It is paid in rounds of the event
 * loop that have a read in them. Any other round is the members' at once, so the thread never
 * waits for readers who are not there.
 */
export class ReadersShare {
  private owed = 0;
  private hasRead = false;
  private countedUpTo = 0;

  noteRead(): void {
    this.hasRead = true;
  }

  /** A member has had a turn. */
  charge(from: number, to: number): void {
    const debt = RATIO * (to - from + TURN_OVERHEAD_MILLISECONDS);
    this.owed = Math.min(this.owed + debt, MAX_OWED_MILLISECONDS);
    this.countedUpTo = to;
  }

  /** Asked once in each round in which members wait. True if they must sit this one out. */
  claimRound(now: number): boolean {
    const { hasRead } = this;
    if (hasRead) this.owed = Math.max(0, this.owed - (now - this.countedUpTo));
    this.hasRead = false;
    this.countedUpTo = now;
    return hasRead && this.owed > 0;
  }
}
