export const GROUP = 'discovery.kops.k8s.io';
export const VERSION = 'v1alpha1';
export const API_VERSION = `${GROUP}/${VERSION}`;
export const KIND = 'DiscoveryEndpoint';
export const PLURAL = 'discoveryendpoints';

/** The field manager under which kOps' control-plane nodes register. */
export const KOPS_MANAGER = 'nodeup-register';
export const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';
/**
 * A publisher's annotation: a JSON object whose names are the `kid`s that it only keeps, and no longer
 * reads from a source. Each value is the time since which the key has been absent, or null.
 */
export const ABSENT_SINCE = `${GROUP}/absent-since`;

const MAX_NAME_BYTES = 253;
const DNS_LABEL = /^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/;
const LABEL_WORD = /^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$/;
const LABEL_WORD_RULE =
  "must be at most 63 letters, digits, '-', '_' or '.', and start and end with a letter or digit";

export function isUniverseId(text: string): boolean {
  return /^[0-9a-f]{64}$/.test(text);
}

// Each function below returns what is wrong, or undefined when nothing is.

/** Names are Common Names, so only Kubernetes' rule for a path segment applies. */
export function nameProblem(name: string): string | undefined {
  if (name === '') return 'may not be empty';
  if (name === '.' || name === '..') return `may not be '${name}'`;
  if (/[/%]/.test(name)) return "may not contain '/' or '%'";
  if (!name.isWellFormed()) return 'must be valid Unicode';
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) return `must be at most ${MAX_NAME_BYTES} bytes`;
  return undefined;
}

/** Longer than Kubernetes allows, because kOps uses a whole cluster name. */
export function namespaceProblem(namespace: string): string | undefined {
  if (namespace.length <= MAX_NAME_BYTES && DNS_LABEL.test(namespace)) return undefined;
  return `must be at most ${MAX_NAME_BYTES} lower-case letters, digits or '-', and start and end with a letter or digit`;
}

export function labelKeyProblem(key: string): string | undefined {
  const slash = key.indexOf('/');
  const isDnsName = (text: string): boolean =>
    text.split('.').every((label) => DNS_LABEL.test(label));
  if (slash > MAX_NAME_BYTES || (slash >= 0 && !isDnsName(key.slice(0, slash)))) {
    return 'prefix part must be a lower-case DNS name of at most 253 characters';
  }
  const name = key.slice(slash + 1);
  return name.length <= 63 && LABEL_WORD.test(name) ? undefined : `name part ${LABEL_WORD_RULE}`;
}

export function labelValueProblem(value: string): string | undefined {
  return value === '' || (value.length <= 63 && LABEL_WORD.test(value))
    ? undefined
    : LABEL_WORD_RULE;
}
