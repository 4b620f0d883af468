import { parseBytes, parseCount, parseDuration } from './units.js';

/** AWS and Entra read only the first 100 keys of a JWKS, so this limit is not a flag. */
export const MAX_PUBLISHED_KEYS = 100;

export interface LimitDefinition {
  readonly default: string;
  readonly unit: 'count' | 'bytes' | 'duration' | 'rate';
  readonly what: string;
  readonly answer: string;
}

function limit(
  unit: LimitDefinition['unit'],
  value: string,
  what: string,
  answer: string,
): LimitDefinition {
  return { unit, default: value, what, answer };
}

/** Every limit. Each is a flag: `maxBodyBytes` is `--max-body-bytes`. */
// prettier-ignore
export const LIMITS = {
  maxBodyBytes:         limit('bytes', '256KiB', 'size of a request body', '413'),
  maxObjectBytes:       limit('bytes', '128KiB', 'size of a stored object', '413'),
  maxDepth:             limit('count', '32', 'nesting depth of a body', '400'),
  maxValues:            limit('count', '3000', 'values in a body or an object; in YAML, lines, list items and escapes', '413'),
  maxYamlBytes:         limit('bytes', '64KiB', 'size of a body in YAML that is not also JSON', '413'),
  maxYamlAliases:       limit('count', '100', 'aliases in a YAML body', '400'),
  maxAddresses:         limit('count', '256', 'addresses in one object', '422'),
  maxKeys:              limit('count', '50', 'keys in one object', '422'),
  maxOwnerReferences:   limit('count', '32', 'owner references in one object', '422'),
  maxManagers:          limit('count', '64', 'entries in the managedFields of one object', '422'),
  maxEntries:           limit('count', '256', 'entries in any other list or map, such as labels', '422'),
  maxRevocations:       limit('count', '4000', 'revocations in a policy', '422'),
  maxPolicyBytes:       limit('bytes', '768KiB', 'size of a policy, as a body or stored', '413'),
  maxPolicyValues:      limit('count', '10000', 'values in a policy', '413'),
  maxCertificateBytes:  limit('bytes', '8KiB', 'size of a certificate in DER', '401'),
  maxChainBytes:        limit('bytes', '32KiB', 'size of a chain in DER', '401'),
  maxChainLength:       limit('count', '8', 'certificates in a chain', '401'),
  maxRsaBits:           limit('count', '8192', 'bits in the RSA modulus of a certificate', '401'),
  maxUniverseEndpoints: limit('count', '10000', 'endpoints in a universe', '403'),
  maxUniverseBytes:     limit('bytes', '32MiB', 'stored bytes in a universe', '403'),
  maxUniverses:         limit('count', '200000', 'universes', '403'),
  maxTotalBytes:        limit('bytes', '512MiB', 'stored bytes in all', '403'),
  writeRate:            limit('rate', '50', 'writes a second by one member', '429'),
  writeBurst:           limit('count', '500', 'writes at once by one member', '429'),
  writeBytesRate:       limit('bytes', '512KiB', 'bytes written a second by one universe', '429'),
  writeBytesBurst:      limit('bytes', '64MiB', 'bytes written at once by one universe', '429'),
  newUniverseRate:      limit('rate', '1', 'new universes a second from one address', '429'),
  newUniverseBurst:     limit('count', '200', 'new universes at once from one address', '429'),
  maxUniverseWatches:   limit('count', '5000', 'watches in a universe', '429'),
  maxWatches:           limit('count', '15000', 'watches in all; one universe may have half', '429'),
  maxWatchBuffer:       limit('bytes', '4MiB', 'bytes waiting for one watcher', 'that watch is closed'),
  maxWatchBufferTotal:  limit('bytes', '128MiB', 'bytes waiting for all stalled watchers', 'stalled watches are closed'),
  maxListBuffer:        limit('bytes', '64MiB', 'bytes held for all lists that are being sent', 'stalled lists are cut'),
  documentCacheBytes:   limit('bytes', '64MiB', 'memory for ready-made public documents', 'the least used are built again'),
  keyIndexBytes:        limit('bytes', '32MiB', "memory for the indexes of large universes' keys", 'the least used are built again'),
  policyCacheBytes:     limit('bytes', '32MiB', 'memory for parsed policies', 'the least used are parsed again'),
  watchHistoryBytes:    limit('bytes', '16MiB', 'recent changes kept for watches that resume', '410'),
  maxConnections:       limit('count', '20000', 'open connections on each port', 'the oldest is closed'),
  maxWritesInFlight:    limit('count', '1000', 'writes in flight; one universe may have half', '429'),
  maxReadsInFlight:     limit('count', '400', 'gets and lists in flight; one universe may have half', '429'),
  maxUploadsInFlight:   limit('count', '200', 'writes in flight with over 16 KiB or 300 values; one universe may have half', '429'),
  maxChainsWaiting:     limit('count', '1000', 'chains waiting to be verified; one address may have half', '429'),
  handshakeTimeout:     limit('duration', '10s', 'time for a TLS handshake', 'the connection is closed'),
  headerTimeout:        limit('duration', '10s', 'time to send the headers of a request', '408'),
  bodyTimeout:          limit('duration', '10s', 'time to send a body', '408'),
  idleTimeout:          limit('duration', '75s', 'time that a client may take nothing, unless it is waiting for us', 'the connection is closed'),
} as const;

export type LimitName = keyof typeof LIMITS;

/** Sizes are in bytes and durations in milliseconds. */
export type Limits = Readonly<Record<LimitName, number>> & { readonly overrides?: LimitOverrides };

/** For a kind with limits of its own, maps each general limit to the limit that replaces it. */
export type LimitOverrides = Partial<Record<LimitName, LimitName>>;

export function withOverrides(limits: Limits, overrides: LimitOverrides | undefined): Limits {
  if (!overrides) return limits;
  const values = Object.entries(overrides).map(
    ([name, override]) => [name, limits[override]] as const,
  );
  return { ...limits, ...Object.fromEntries(values), overrides };
}

function parseRate(text: string): number {
  if (!/^\d{1,12}(\.\d+)?$/.test(text)) throw new Error('write a number such as 50 or 0.5');
  return Number(text);
}

const PARSERS = { count: parseCount, bytes: parseBytes, duration: parseDuration, rate: parseRate };

export function parseLimit(name: LimitName, text: string): number {
  const { unit } = LIMITS[name];
  const value = PARSERS[unit](text);
  if (value <= 0) throw new Error('it must be above zero');
  if (unit === 'duration' && value > 86_400_000) throw new Error('it must be at most 24h');
  // Bodies are walked recursively once their depth is known to be within the limit.
  if (name === 'maxDepth' && value > 500) throw new Error('it must be at most 500');
  return value;
}

export const LIMIT_NAMES = Object.keys(LIMITS) as LimitName[];

export const DEFAULT_LIMITS: Limits = Object.fromEntries(
  LIMIT_NAMES.map((name) => [name, parseLimit(name, LIMITS[name].default)]),
) as Record<LimitName, number>;

export function flagName(camelCase: string): string {
  return `--${camelCase.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** How every refusal names its limit: `the limit is 50 (--max-keys)`. */
export function describeLimit(limits: Limits, name: LimitName): string {
  const value = limits[name];
  const shown = {
    count: `${value}`,
    rate: `${value}/s`,
    bytes: `${value} bytes`,
    duration: `${value / 1000}s`,
  };
  return `the limit is ${shown[LIMITS[name].unit]} (${flagName(limits.overrides?.[name] ?? name)})`;
}
