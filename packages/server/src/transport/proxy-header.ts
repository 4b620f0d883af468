// The PROXY protocol, versions 1 and 2, by which a TCP balancer tells whose connection it passes on.
import { isIP, SocketAddress, type Socket } from 'node:net';

export interface ProxyHeader {
  length: number;
  /** Undefined when the balancer speaks for itself, as in a health check, or names no IP address. */
  source: string | undefined;
}

const V1_START = Buffer.from('PROXY ');
const V1_MAX_LENGTH = 107;
const V1_LINE = /^PROXY TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (\d{1,5}) (\d{1,5})$/;

const V2_START = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const V2_FIXED_LENGTH = 16;
const [V2_LOCAL, V2_PROXY] = [0x20, 0x21];
/** By the byte for family and transport: the size of one address. These two are TCP. */
const V2_ADDRESS_BYTES: Record<number, number> = { 0x11: 4, 0x21: 16 };

/** One spelling for each address, or a client could be counted under several. */
const canonical = (address: string): string =>
  new SocketAddress({ address, family: address.includes(':') ? 'ipv6' : 'ipv4' }).address;

function parseV1(bytes: Buffer): ProxyHeader | undefined {
  const end = bytes.subarray(0, V1_MAX_LENGTH).indexOf('\r\n');
  if (end < 0 && bytes.length < V1_MAX_LENGTH) return undefined;
  if (end < 0) throw new Error(`the PROXY line is longer than ${V1_MAX_LENGTH} bytes`);
  const line = bytes.toString('latin1', 0, end);
  if (/^PROXY UNKNOWN( |$)/.test(line)) return { length: end + 2, source: undefined };
  const [, version, source = '', destination = '', ...ports] = V1_LINE.exec(line) ?? [];
  if (
    [source, destination].some((address) => isIP(address) !== Number(version)) ||
    ports.some((port) => Number(port) > 65_535)
  ) {
    throw new Error('the PROXY line is not TCP4 or TCP6 with two addresses and two ports');
  }
  return { length: end + 2, source: canonical(source) };
}

/** What follows the addresses is TLVs. The length covers them, and we need none. */
function parseV2(bytes: Buffer): ProxyHeader | undefined {
  if (bytes.length < V2_FIXED_LENGTH) return undefined;
  const [command, family] = [bytes.readUInt8(12), bytes.readUInt8(13)];
  if (command !== V2_LOCAL && command !== V2_PROXY)
    throw new Error('the PROXY header has an unknown version or command');
  if (command === V2_PROXY && (family >> 4 > 3 || (family & 15) > 2))
    throw new Error('the PROXY header has an unknown address family');
  const length = V2_FIXED_LENGTH + bytes.readUInt16BE(14);
  if (bytes.length < length) return undefined;
  const size = command === V2_PROXY ? V2_ADDRESS_BYTES[family] : undefined;
  if (!size) return { length, source: undefined };
  if (length < V2_FIXED_LENGTH + 2 * size + 4)
    throw new Error('the PROXY header is too short for its addresses');
  const source = bytes.subarray(V2_FIXED_LENGTH, V2_FIXED_LENGTH + size);
  const text = size === 4 ? source.join('.') : source.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return { length, source: canonical(text) };
}

/** Undefined while more bytes are needed. Throws as soon as no more could make it a header. */
export function parseProxyHeader(bytes: Buffer): ProxyHeader | undefined {
  const mayStartWith = (start: Buffer): boolean =>
    bytes.subarray(0, start.length).equals(start.subarray(0, bytes.length));
  if (mayStartWith(V1_START)) return parseV1(bytes);
  if (mayStartWith(V2_START)) return parseV2(bytes);
  throw new Error('an address in --proxy-protocol sent no PROXY header');
}

/** Takes the header off the socket, and leaves what follows unread. Never settles if it closes. */
export function readProxyHeader(socket: Socket): Promise<ProxyHeader> {
  return new Promise((resolve, reject: (error: Error) => void) => {
    let bytes = Buffer.alloc(0);
    const onData = (chunk: Buffer): void => {
      bytes = Buffer.concat([bytes, chunk]);
      try {
        const header = parseProxyHeader(bytes);
        if (!header) return;
        socket.off('data', onData).pause().unshift(bytes.subarray(header.length));
        resolve(header);
      } catch (error) {
        reject(error as Error);
      }
    };
    socket.on('data', onData);
  });
}
