import type { Writable } from 'node:stream';
import winston from 'winston';
import { printable } from '#api';

export const LOG_LEVELS = ['error', 'warn', 'info', 'debug'] as const;
export const LOG_FORMATS = ['auto', 'json', 'text'] as const;

export type LogLevel = (typeof LOG_LEVELS)[number];
export type LogFormat = (typeof LOG_FORMATS)[number];
export type Fields = Record<string, unknown>;

const SAMPLE_WINDOW = 60_000;
const SAMPLES_IN_WINDOW = 5;

function render(
  format: LogFormat,
  { level, message, fields }: winston.Logform.TransformableInfo,
): string {
  const time = new Date().toISOString();
  if (format === 'json') return JSON.stringify({ time, level, message, ...(fields as Fields) });
  const pairs = Object.entries(fields as Fields).filter(([, value]) => value !== undefined);
  const details = pairs.map(([name, value]) => ` ${name}=${JSON.stringify(value)}`).join('');
  return `${time} ${level.toUpperCase().padEnd(5)} ${String(message)}${details}`;
}

/** One line for each event. Messages are ours, and everything else goes in fields. */
export class Log {
  private readonly logger: winston.Logger;
  private readonly samples = new Map<
    string,
    { since: number; written: number; suppressed: number }
  >();

  constructor(
    level: LogLevel,
    wanted: LogFormat,
    private readonly stream: Writable & { isTTY?: boolean },
  ) {
    const format = wanted === 'auto' ? (stream.isTTY ? 'text' : 'json') : wanted;
    this.logger = winston.createLogger({
      level,
      // JSON leaves some terminal controls unescaped. Their escapes are valid JSON too.
      format: winston.format.printf((info) => printable(render(format, info))),
      transports: [new winston.transports.Stream({ stream, eol: '\n' })],
    });
  }

  isEnabled(level: LogLevel): boolean {
    return this.logger.isLevelEnabled(level);
  }

  write(level: LogLevel, message: string, fields: Fields = {}): void {
    if (this.isEnabled(level)) this.logger.log({ level, message, fields });
  }

  /**
   * For events that come in groups, as the writes of one transaction do. Their lines leave in one
   * call, which is made before anything that awaits the caller can go on.
   */
  writeInGroup(level: LogLevel, message: string, fields: Fields): void {
    const { stream } = this;
    if (!stream.writableCorked) {
      stream.cork();
      queueMicrotask(() => stream.uncork());
    }
    this.write(level, message, fields);
  }

  /**
   * For what a client or an outage can repeat at will: a few lines a minute for each kind, the
   * next of which says how many were left out. Kinds must come from a fixed set.
   */
  sample(kind: string, level: LogLevel, message: string, fields: Fields): void {
    const now = Date.now();
    const state = this.samples.get(kind) ?? { since: now, written: 0, suppressed: 0 };
    this.samples.set(kind, state);
    if (now - state.since >= SAMPLE_WINDOW) Object.assign(state, { since: now, written: 0 });
    if (++state.written > SAMPLES_IN_WINDOW) {
      state.suppressed++;
      return;
    }
    this.write(level, message, { ...fields, suppressed: state.suppressed || undefined });
    state.suppressed = 0;
  }
}
