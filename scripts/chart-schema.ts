import { LIMIT_NAMES, isObject } from '#api';
import { LOG_LEVELS } from '../packages/server/src/telemetry/log.js';

const choice = (...values: string[]): object => ({ enum: values });
const strings = (pattern: string): object => ({
  type: 'array',
  items: { type: 'string', pattern },
});
const duration = {
  type: ['string', 'integer'],
  pattern: '^(0|([0-9.]+(ms|[smhd]))+)$',
  maximum: 0,
};
const pullPolicy = choice('Always', 'IfNotPresent', 'Never');
const digest = { type: 'string', pattern: '^(sha256:[0-9a-f]{64})?$' };
const positive = { type: 'integer', minimum: 1 };
/** Kubernetes' own types, which its API checks. */
const open = { type: 'object' };
/** Kubernetes refuses a number or a boolean in these maps, and the charts pass them on as they are. */
const TEXT_MAP = /(^|\.)(annotations|podAnnotations|nodeSelector)$/;
const textMap = { type: 'object', additionalProperties: { type: ['string', 'null'] } };
const quantities = {
  type: 'object',
  additionalProperties: false,
  properties: { requests: open, limits: open, claims: { type: 'array' } },
};

/** What a default value cannot tell, by path. */
const SPECIAL: Record<string, object> = {
  'image.pullPolicy': pullPolicy,
  'image.digest': digest,
  publicUrl: { type: 'string', pattern: '^(https://[^?#@ ]+)?$' },
  allowUniverses: strings('^[0-9a-f]{64}$'),
  issuers: {
    type: 'array',
    items: {
      type: 'object',
      additionalProperties: false,
      required: ['url', 'universe'],
      properties: {
        // The flag is split at commas, and Kubernetes expands $(NAME) in an argument.
        url: { type: 'string', pattern: '^https://[A-Za-z0-9.-]+(:[0-9]+)?(/[^?#,$\\s]*)?$' },
        universe: { type: 'string', pattern: '^[0-9a-f]{64}$' },
      },
    },
  },
  logLevel: choice(...LOG_LEVELS),
  retiredKeyGrace: duration,
  limits: {
    type: 'object',
    additionalProperties: false,
    patternProperties: {
      [`^(${LIMIT_NAMES.join('|')})$`]: {
        type: ['string', 'number'],
        pattern: '^[0-9][0-9A-Za-z.]*$',
      },
    },
  },
  resources: quantities,
  podSecurityContext: open,
  securityContext: open,
  'proxyProtocol.trustedCidrs': strings('^[0-9A-Fa-f.:]+(/[0-9]+)?$'),
  'cache.maxAge': duration,
  'backup.keep': positive,
  'backup.maxAgeHours': positive,
  'backup.resources': quantities,
  'podDisruptionBudget.minAvailable': { type: ['integer', 'string'] },
  'podDisruptionBudget.maxUnavailable': { type: ['integer', 'string'] },
  'tls.source': choice('selfSigned', 'certManager', 'existingSecret'),
  'service.type': choice('', 'LoadBalancer', 'ClusterIP', 'NodePort'),
  'service.externalTrafficPolicy': choice('Local', 'Cluster'),
  'etcd.image.pullPolicy': pullPolicy,
  'etcd.image.digest': digest,
  'etcd.replicaCount': { enum: [1, 3] },
  'etcd.tls.source': choice('generated', 'certManager', 'existingSecret'),
  'etcd.initialClusterState': choice('new', 'existing'),
  'etcd.resources': quantities,
  'externalEtcd.endpoints': strings('^[^ ,]+$'),
  'externalEtcd.compactionInterval': duration,
  'monitoring.dashboard.labels': open,
  every: duration,
  withdrawAfter: duration,
  giveUpAfter: duration,
  issuer: { type: 'string', pattern: '^(https://[^?#@ ]+)?$' },
  expectPublishers: strings('.'),
  acknowledge: strings('^([\\w-]{43}|unusable-[0-9a-f]{32}|\\d{4}-\\d\\d-\\d\\dT.+)$'),
  'metrics.port': { type: 'integer', minimum: 1024, maximum: 65_535 },
};

function infer(value: unknown, path: string): object {
  const special = SPECIAL[path];
  if (special) return special;
  if (TEXT_MAP.test(path)) return textMap;
  if (Array.isArray(value)) return { type: 'array' };
  if (typeof value === 'number') return { type: 'integer', minimum: 0 };
  if (!isObject(value) || Object.keys(value).length === 0) return { type: typeof value };
  const members = Object.entries(value).map(
    ([key, member]) => [key, infer(member, path ? `${path}.${key}` : key)] as const,
  );
  return { type: 'object', additionalProperties: false, properties: Object.fromEntries(members) };
}

/** The schema for a chart's values. Helm adds `global` when the chart is a dependency. */
export function chartSchema(values: object): object {
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    ...infer({ ...values, global: {} }, ''),
  };
}
