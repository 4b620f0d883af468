/** The connection on whose behalf something waits. */
export interface Client {
  readonly destroyed: boolean;
  on(event: 'close', listener: () => void): unknown;
  off(event: 'close', listener: () => void): unknown;
}

/** Ends the work for a request whose connection has closed. There is nobody to answer. */
export class ClientGone extends Error {}

/** Callbacks that wait, first come first served. A closed connection leaves none of its own behind. */
export class Waiters {
  private readonly all = new Set<() => void>();

  get size(): number {
    return this.all.size;
  }

  /** If the client's connection closes first, `wake` is called then, and must notice that. */
  add(wake: () => void, client?: Client): void {
    if (client?.destroyed) return wake();
    const leave = (): void => {
      this.all.delete(leave);
      client?.off('close', leave);
      wake();
    };
    this.all.add(leave);
    client?.on('close', leave);
  }

  /** False if none waits. */
  wakeFirst(): boolean {
    const [first] = this.all;
    first?.();
    return first !== undefined;
  }
}
