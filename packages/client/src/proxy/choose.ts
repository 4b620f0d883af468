// Which proxy a request takes. These are Go's rules, and so kubectl's; npm's libraries differ from
// them on address ranges, on subdomains and on which spelling of a variable wins.
import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';

const SCHEMES = ['http:', 'https:', 'socks5:', 'socks5h:'];
const LOOPBACK = ['127.0.0.0/8', '::1'];

export const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$/g, '');

function inRange(host: string, address: string, prefix: string | undefined): boolean {
  const family = (text: string): 'ipv4' | 'ipv6' => (isIP(text) === 6 ? 'ipv6' : 'ipv4');
  const bits = isIP(address) === 6 ? 128 : 32;
  if (!isIP(host) || !isIP(address) || Number(prefix) > bits) return false;
  const range = new BlockList();
  range.addSubnet(address, Number(prefix ?? bits), family(address));
  return range.check(host, family(host));
}

/** Whether one entry of NO_PROXY covers the host. */
function covers(entry: string, host: string, port: string): boolean {
  if (entry === '*') return true;
  const [, network, prefix] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (network) return inRange(host, network, prefix);
  const [, bracketed, plain, onlyPort] = /^(?:\[(.+)\]|([^:]+)):(\d*)$/.exec(entry) ?? [];
  const name = bracketed ?? plain ?? entry;
  if (onlyPort && onlyPort !== port) return false;
  if (isIP(name) || isIP(host)) return inRange(host, name, undefined);
  const domain = domainToASCII(name.replace(/^\*?\./, ''));
  return (
    domain !== '' && (host.endsWith(`.${domain}`) || (host === domain && !/^\*?\./.test(name)))
  );
}

function parse(text: string, origin: string): URL {
  const full = text.includes('://') ? text : `http://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  // The value is not quoted: it may hold a password.
  if (!url?.hostname || !SCHEMES.includes(url.protocol))
    throw new Error(`${origin} is not an http, https or socks5 URL`);
  return url;
}

/** @param configured A kubeconfig's proxy-url, which applies whatever the variables say. */
export function proxyFor(
  target: URL,
  configured: string | undefined,
  env: NodeJS.ProcessEnv = process.env,
): URL | undefined {
  if (configured) return parse(configured, "the kubeconfig's proxy-url");
  const variable = env.HTTPS_PROXY ? 'HTTPS_PROXY' : 'https_proxy';
  const [proxy, host] = [env[variable], hostOf(target)];
  if (!proxy || host === 'localhost') return undefined;
  const exempt = [...LOOPBACK, ...(env.NO_PROXY || env.no_proxy || '').toLowerCase().split(',')];
  const direct = exempt.some((entry) => covers(entry.trim(), host, target.port || '443'));
  return direct ? undefined : parse(proxy, variable);
}
