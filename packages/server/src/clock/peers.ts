/** What a replica stores: its time, and how many times it has stored it. */
export interface Stamp {
  time: number;
  count: number;
}

/** When a reading of the stamps began and ended, on the monotonic clock. */
export interface Look {
  from: number;
  to: number;
}

interface Peer extends Stamp {
  /** On the monotonic clock, the stamp was made within this span. */
  made: Look;
  /** False until its stamp has been seen to change, since it may be one that has stopped. */
  confirmed: boolean;
  /** Looks since then. An outage has none, so it makes us forget nobody. */
  silence: number;
}

export const CLOCK_INTERVAL_MS = 1000;
/** A replica stores its time at least this often. */
export const BEAT = 60_000;

/** Clocks this close agree. */
const TOLERANCE = 1000;
/** The looks after which a peer has stopped. A new one that runs would have answered us by then. */
const MAX_SILENCE = { confirmed: (3 * BEAT) / CLOCK_INTERVAL_MS, unconfirmed: 6 };

/**
 * The other replicas' clocks. They are kept against the monotonic clock, so that a jump of this
 * replica's own shows at once. Methods take the time on both.
 */
export class Peers {
  private readonly peers = new Map<string, Peer>();
  private readonly stopped = new Map<string, number>();
  private lastLook: Look | undefined;

  /** Takes the others' stamps. Returns whether one of them is waiting for a stamp of ours. */
  observe(stamps: Map<string, Stamp>, look: Look): boolean {
    let waiting = false;
    for (const [id, stamp] of stamps) {
      const known = this.peers.get(id);
      const count = known?.count ?? this.stopped.get(id);
      // A count goes down when etcd is restored, and that old stamp says nothing of the present.
      if (count !== undefined && stamp.count <= count) continue;
      const confirmed = count !== undefined;
      const from = confirmed && this.lastLook ? this.lastLook.from : look.from - 2 * BEAT;
      const measured = { ...stamp, made: { from, to: look.to }, confirmed };
      // A stamp from some time in an outage says less than the one before it.
      const vague = known?.confirmed && look.to - from > 5 * CLOCK_INTERVAL_MS;
      this.peers.set(id, { ...(vague ? known : measured), count: stamp.count, silence: 0 });
      waiting ||= !known?.confirmed;
    }
    for (const [id, peer] of this.peers) {
      if (++peer.silence <= MAX_SILENCE[peer.confirmed ? 'confirmed' : 'unconfirmed']) continue;
      this.peers.delete(id);
      this.stopped.set(id, peer.count);
    }
    for (const id of this.stopped.keys())
      if (!stamps.has(id) || this.peers.has(id)) this.stopped.delete(id);
    this.lastLook = look;
    return waiting;
  }

  hasStopped(id: string): boolean {
    return this.stopped.has(id);
  }

  /** The most that this clock is certain to be ahead of a peer's, or behind it if negative. */
  skew(now: number, monotonic: number): number {
    let widest = 0;
    for (const { time, made, confirmed } of this.peers.values()) {
      const ahead = now - (time + monotonic - made.from);
      const behind = time + monotonic - made.to - now;
      const skew = confirmed ? Math.max(0, ahead) - Math.max(0, behind) : 0;
      if (Math.abs(skew) > Math.abs(widest)) widest = skew;
    }
    return widest;
  }

  /** `now`, or the latest that it can be on the clock of a running peer that is ahead. */
  latest(now: number, monotonic: number): number {
    let latest = now;
    for (const { time, made, confirmed } of this.peers.values()) {
      if (!confirmed && monotonic - made.to > BEAT) continue;
      if (time + monotonic - made.to - now > TOLERANCE)
        latest = Math.max(latest, time + monotonic - made.from);
    }
    return latest;
  }

  /** `now`, or the earliest that it can be on the clock of a peer that is behind. */
  earliest(now: number, monotonic: number): number {
    let earliest = now;
    for (const { time, made, confirmed } of this.peers.values()) {
      // A replica that holds takes no more looks, and must not stay in doubt for good.
      if (!confirmed && monotonic - made.to > BEAT) continue;
      if (now - (time + monotonic - made.from) > TOLERANCE)
        earliest = Math.min(earliest, time + monotonic - made.to);
    }
    return earliest;
  }
}
