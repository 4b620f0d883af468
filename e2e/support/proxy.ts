import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { freePort, onCleanUp } from './processes.js';

/** A TCP relay to a loopback port, whose connections can be cut. */
export class Proxy {
  /** Refuses connections while set. */
  blocked = false;
  /** While set, each connection is cut once it has brought back this many more bytes. */
  cutAfterBytes: number | undefined;
  cuts = 0;
  /** While set, a request that holds this text is held up, with what follows it. */
  delay: { text: string; milliseconds: number } | undefined;

  private readonly sockets = new Set<Socket>();

  private constructor(readonly port: number) {}

  static async start(target: number): Promise<Proxy> {
    const proxy = new Proxy(await freePort());
    const server = createServer({ noDelay: true }, (client) => proxy.relay(client, target));
    await once(server.listen(proxy.port, '127.0.0.1'), 'listening');
    onCleanUp(() => {
      server.close();
      proxy.cut();
    });
    return proxy;
  }

  /** How many connections are open through it. */
  get connections(): number {
    return this.sockets.size / 2;
  }

  get url(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  cut(): void {
    this.sockets.forEach((socket) => socket.destroy());
  }

  block(): void {
    this.blocked = true;
    this.cut();
  }

  private relay(client: Socket, port: number): void {
    if (this.blocked) {
      client.destroy();
      return;
    }
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true });
    for (const socket of [client, upstream]) {
      this.sockets.add(socket);
      socket.on('error', () => undefined);
      socket.on('close', () => {
        this.sockets.delete(socket);
        client.destroy();
        upstream.destroy();
      });
    }
    let bytes = 0;
    client.on('data', (chunk) => {
      if (!this.delay || !chunk.includes(this.delay.text)) return void upstream.write(chunk);
      client.pause();
      setTimeout(() => upstream.write(chunk, () => client.resume()), this.delay.milliseconds);
    });
    upstream.on('data', (chunk) => {
      client.write(chunk);
      if (this.cutAfterBytes === undefined || (bytes += chunk.length) < this.cutAfterBytes) return;
      this.cuts++;
      upstream.destroy();
    });
  }
}
