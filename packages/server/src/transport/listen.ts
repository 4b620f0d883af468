import { once } from 'node:events';
import { isIPv6, type AddressInfo, type Server } from 'node:net';
import { messageOf, type ListenAddress } from '#api';
import { StartupError } from '../errors.js';

const ADVICE: Record<string, string> = {
  EADDRINUSE: 'the port is in use: stop what uses it, or choose another',
  EACCES: 'permission denied: choose a port above 1023',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is not known',
  EAI_AGAIN: 'the host name is not known',
};

const format = (host: string, port: number): string =>
  `${isIPv6(host) ? `[${host}]` : host}:${port}`;

/** Returns the address that was bound, which tells the port when 0 was asked for. */
export async function listen(
  server: Server,
  { host, port }: ListenAddress,
  flag: string,
): Promise<string> {
  try {
    await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  } catch (error) {
    const advice = ADVICE[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new StartupError(`cannot listen on ${format(host ?? '', port)} (${flag}): ${advice}`);
  }
  const bound = server.address() as AddressInfo;
  return format(bound.address, bound.port);
}
