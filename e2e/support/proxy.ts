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
    client.pipe(upstream);
    upstream.on('data', (chunk) => {
      client.write(chunk);
      if (this.cutAfterBytes === undefined || (bytes += chunk.length) < this.cutAfterBytes) return;
      this.cuts++;
      upstream.destroy();
    });
  }
}
