import { once } from 'node:events';
import { connect, createSecureContext, type SecureContext, type TLSSocket } from 'node:tls';
import { TLS_GROUP } from './wrk.js';

export interface Identity {
  cert: string;
  key: string;
}

export const contextFor = (identity?: Identity): SecureContext =>
  createSecureContext({ ...identity, ca: [], ecdhCurve: TLS_GROUP });

export function encodeRequest(
  method: string,
  path: string,
  body: string = '',
  type: string = 'application/apply-patch+yaml',
): string {
  const head = `Host: localhost\r\nContent-Type: ${type}\r\nContent-Length: ${body.length}`;
  return `${method} ${path} HTTP/1.1\r\n${head}\r\n\r\n${body}`;
}

/** A minimal HTTP client, since wrk has no client certificates and Node's own costs too much. */
export class Wire {
  private constructor(readonly socket: TLSSocket) {}

  static async open(port: number, secureContext: SecureContext): Promise<Wire> {
    const socket = connect({
      host: '127.0.0.1',
      port,
      secureContext,
      rejectUnauthorized: false,
    }).setNoDelay(true);
    await once(socket, 'secureConnect');
    return new Wire(socket.setEncoding('latin1'));
  }

  /** Of a chunked answer, only the end is kept. */
  send(request: string, ...accepted: number[]): Promise<string> {
    return new Promise((resolve, reject) => {
      let text = '';
      let status = 0;
      let length: number | undefined;
      const onData = (chunk: string): void => {
        text = (status && length === undefined ? text.slice(-200) : text) + chunk;
        if (!status) {
          const headEnd = text.indexOf('\r\n\r\n');
          if (headEnd < 0) return;
          status = Number(text.slice(9, 12));
          const declared = /content-length: (\d+)/i.exec(text.slice(0, headEnd))?.[1];
          length = declared === undefined ? undefined : headEnd + 4 + Number(declared);
        }
        if (length === undefined ? !text.endsWith('\r\n0\r\n\r\n') : text.length < length) return;
        this.socket.off('data', onData).off('error', reject);
        if (status < 300 || accepted.includes(status)) resolve(text);
        else reject(new Error(`unexpected answer: ${text.slice(0, 600)}`));
      };
      this.socket.on('data', onData).on('error', reject).write(request, 'latin1');
    });
  }

  close(): void {
    this.socket.destroy();
  }
}
