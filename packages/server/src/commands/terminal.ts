import { printable } from '#api';

const REDRAW_INTERVAL_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

const digits = (count: number): string => count.toLocaleString('en-US');

/** Such as `1 endpoint` or `1,200 endpoints`. */
export function counted(count: number, one: string, many: string = `${one}s`): string {
  return `${digits(count)} ${count === 1 ? one : many}`;
}

/** Results go to standard output. Remarks and progress go to standard error, progress only on a terminal. */
export class Terminal {
  private drawnAt = 0;
  private failure: Error | undefined;

  constructor(
    readonly output: NodeJS.WritableStream,
    private readonly errors: NodeJS.WritableStream & { isTTY?: boolean },
  ) {
    output.on('error', (error: Error) => (this.failure ??= error));
  }

  print(text: string | string[]): void {
    this.write(this.output, [text].flat());
  }

  /** Resolves when all that was printed has left the process, and fails if it could not. */
  flush(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.output.write('', (error) => (error ? reject(this.failure ?? error) : resolve()));
    });
  }

  remark(line: string): void {
    this.write(this.errors, [line]);
  }

  /** Returns the function to call for each unit of the work. */
  progress(activity: string, total?: number): () => void {
    let done = 0;
    this.clear();
    return () => {
      done++;
      if (!this.errors.isTTY || Date.now() - this.drawnAt < REDRAW_INTERVAL_MS) return;
      this.drawnAt = Date.now();
      const share = total ? ` of ${digits(total)} (${Math.floor((100 * done) / total)}%)` : '';
      this.errors.write(`${CLEAR_LINE}${activity}: ${digits(done)}${share}`);
    };
  }

  clear(): void {
    if (this.drawnAt > 0) this.errors.write(CLEAR_LINE);
    this.drawnAt = 0;
  }

  private write(stream: NodeJS.WritableStream, lines: string[]): void {
    this.clear();
    stream.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }
}
