// Whether a host can be reached from the internet, as far as its name and addresses tell.
import { BlockList, isIP } from 'node:net';
import { addressesOf } from '../dial.js';
import { hostOf } from '../proxy/choose.js';

/** Names that no public DNS server answers for. */
const PRIVATE_NAME = /^[^.]+$|\.(local|localhost|localdomain|internal|svc|lan|home\.arpa)$/;

function networks(...ranges: string[]): (address: string) => boolean {
  const family = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  for (const [address = '', bits] of ranges.map((range) => range.split('/')))
    list.addSubnet(address, Number(bits), family(address));
  return (address) => isIP(address) !== 0 && list.check(address, family(address));
}

const isLoopback = networks('127.0.0.0/8', '::1/128');
// prettier-ignore
const isPrivate = networks(
  '0.0.0.0/8', '10.0.0.0/8', '100.64.0.0/10', '169.254.0.0/16', '172.16.0.0/12', '192.168.0.0/16',
  '198.18.0.0/15', 'fc00::/7', 'fe80::/10',
);

/** True of a trial server, whose URL names this machine. */
export function isOnThisMachine(url: string): boolean {
  const host = hostOf(new URL(url));
  return host === 'localhost' || isLoopback(host);
}

/** Why nothing on the internet can reach a host that has these addresses here. */
export function privateReason(host: string, addresses: string[]): string | undefined {
  const hidden = (address: string): boolean => isLoopback(address) || isPrivate(address);
  if (isIP(host)) return hidden(host) ? `${host} is a private address` : undefined;
  if (PRIVATE_NAME.test(host.replace(/\.$/, ''))) return `${host} is a private name`;
  return addresses.length > 0 && addresses.every(hidden)
    ? `${host} has only private addresses here (${addresses.slice(0, 3).join(', ')})`
    : undefined;
}

export async function whyUnreachable(url: string): Promise<string | undefined> {
  const host = hostOf(new URL(url));
  // Behind a proxy, a name that this machine cannot resolve may still be public.
  const found = await addressesOf(host).catch(() => []);
  return privateReason(
    host,
    found.map(({ address }) => address),
  );
}
