// The replicas compare their clocks through the store, because one wrong clock must not take a key out
// early. A key retires by the slowest known clock, and its grace period starts by the fastest.
//
// The others' times are read every second, so a difference may be found up to a second too small. The
// clock of a replica that has stopped counts for three minutes more. A starting replica that finds a
// time over two minutes old cannot yet tell whether the writer has stopped or its own clock is fast,
// so it goes by that time for six seconds. Replicas of 0.1.0 store no time, and are not measured.
import { randomUUID } from 'node:crypto';
import { Gauge } from 'prom-client';
import { isObject, tryParseJson } from '#api';
import type { Store } from '#store';
import { reportFailure, type Task } from '../tasks.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { BEAT, CLOCK_INTERVAL_MS, Peers, type Stamp } from './peers.js';

/** Holds each running replica's last stamp, as JSON, by a random ID. */
const CLOCKS_KEY = 'clocks';
const MAX_STAMPS = 200;
/** A stamp that is off by more than this, from a slow write or a jump of the clock, is replaced. */
const MAX_ERROR = 500;
const WARN_AT = 2000;

function parseStamps(text: string = ''): Map<string, Stamp> {
  const value = tryParseJson(text);
  const stamps = new Map<string, Stamp>();
  for (const [id, stamp] of Object.entries(isObject(value) ? value : {}).slice(-MAX_STAMPS)) {
    const { time, count } = isObject(stamp) ? stamp : {};
    if (Number.isSafeInteger(time) && Number.isSafeInteger(count))
      stamps.set(id, { time: Number(time), count: Number(count) });
  }
  return stamps;
}

/**
 * Compares this replica's clock with the others'. Each stores its time once a minute, and at once
 * for a newcomer, and reads theirs every second.
 */
export class Clock {
  private readonly id = randomUUID();
  private readonly peers = new Peers();
  private count = 0;
  private last = { time: 0, monotonic: 0 };
  private due = true;
  private warned = false;

  constructor(private readonly telemetry: Telemetry) {
    const gauge: Gauge = new Gauge({
      name: 'discovery_clock_skew_seconds',
      help: "How far this replica's clock is ahead of another's at least, or behind it if negative.",
      registers: [telemetry.metrics.registry],
      collect: () => gauge.set(this.skew() / 1000),
    });
  }

  /**
   * A time that is not ahead of any running replica's clock, and `Date.now()` while they agree
   * within a second or so. It steps back when a slower replica appears.
   */
  readonly cautiousNow = (): number => this.peers.earliest(Date.now(), performance.now());

  /** A time that is not behind any running replica's clock, and `Date.now()` while they agree. */
  readonly latestNow = (): number => this.peers.latest(Date.now(), performance.now());

  /** Takes a first look at once, which ends before the cache has loaded, and gives the task for the rest. */
  follow(store: Store): Task {
    const name = 'comparing clocks';
    const first = this.look(store).catch(reportFailure(this.telemetry.log, name));
    return { name, interval: CLOCK_INTERVAL_MS, run: () => first.then(() => this.tick(store)) };
  }

  private skew(): number {
    return this.peers.skew(Date.now(), performance.now());
  }

  private async look(store: Store): Promise<{ stamps: Map<string, Stamp>; revision: number }> {
    const from = performance.now();
    const { entry } = await store.get(CLOCKS_KEY);
    const stamps = parseStamps(entry?.value);
    stamps.delete(this.id);
    if (this.peers.observe(stamps, { from, to: performance.now() })) this.due = true;
    return { stamps, revision: entry?.revision ?? 0 };
  }

  private async tick(store: Store): Promise<void> {
    const { stamps, revision } = await this.look(store);
    this.report();
    const [time, monotonic] = [Date.now(), performance.now()];
    const elapsed = monotonic - this.last.monotonic;
    const jumped = Math.abs(time - this.last.time - elapsed) > MAX_ERROR;
    if (!this.due && !jumped && elapsed < BEAT) return;

    const running = [...stamps].filter(([id]) => !this.peers.hasStopped(id));
    const all = [...running, [this.id, { time, count: ++this.count }]];
    // Set first, so that a store that refuses writes is asked again only at the next beat.
    this.last = { time, monotonic };
    this.due = false;
    const { committed } = await store.commit({
      key: CLOCKS_KEY,
      value: JSON.stringify(Object.fromEntries(all)),
      expected: revision,
      group: CLOCKS_KEY,
      deadline: time + 3000,
    });
    this.due = !committed || performance.now() - monotonic > MAX_ERROR;
  }

  private report(): void {
    const skew = this.skew();
    // Half as much to end it, since the measure is up to a second short.
    const apart = Math.abs(skew) > (this.warned ? WARN_AT / 2 : WARN_AT);
    if (apart === this.warned) return;
    this.warned = apart;
    const { log } = this.telemetry;
    if (apart) log.write('warn', 'clock skew', { secondsAhead: Math.round(skew / 100) / 10 });
    else log.write('info', 'clocks agree again');
  }
}
