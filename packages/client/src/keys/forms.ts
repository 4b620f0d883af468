// Finds the keys in each form in which clusters and identity systems hand them out.
import type { KeyObject } from 'node:crypto';
import { loadAll } from 'js-yaml';
import { decodeText, isObject, messageOf, own, quote, type JsonObject } from '#api';
import { publicKeyOf, readKeyFile } from '#pki/key-file';
import { parseEditedJson } from './json.js';

/** Where documents keep their one signing key. Talos' files also hold keys that must stay out. */
const KEY_FIELDS = [
  'certs.k8sserviceaccount.key', // talosctl gen secrets
  'cluster.serviceAccount.key', // a Talos machine configuration
  'PublicKey', // aws kms get-public-key
  'pem', // Google Cloud KMS
  'public_key', // a Keycloak realm
];

/**
 * Text with something before its JSON matches too, so that the parser's error can give the
 * position.
 */
const LOOKS_LIKE_JSON = /^\s*([{[]|\/[/*](?![\w+/]{40}))|"kty"/;

function toJwk(key: KeyObject): JsonObject {
  try {
    return key.export({ format: 'jwk' });
  } catch (error) {
    throw new Error(
      `it holds a ${key.asymmetricKeyType} key of a kind that tokens are not signed with`,
      { cause: error },
    );
  }
}

const jwksIn = (bytes: Buffer): JsonObject[] =>
  readKeyFile(bytes).map((item) => toJwk(publicKeyOf(item)));

export function jwksInField(field: string, value: string): JsonObject[] {
  try {
    return jwksIn(Buffer.from(value));
  } catch (error) {
    throw new Error(`${field}: ${messageOf(error)}`, { cause: error });
  }
}

/**
 * Refuses Kubernetes objects and discovery documents. In a Secret, a CA's key often lies beside the
 * signing key, and which is which could only be guessed.
 */
function objectProblem({ kind, data, jwks_uri: uri }: JsonObject): string | undefined {
  if (typeof uri === 'string') return `it is a discovery document: use its jwks_uri, ${quote(uri)}`;
  if (kind === 'Config') return 'it is a kubeconfig: give it to --from-cluster';
  if (typeof kind !== 'string') return undefined;
  const fields = isObject(data) ? ` (${Object.keys(data).slice(0, 10).map(quote).join(', ')})` : '';
  return `it is a ${quote(kind)} object: give only the value of the field that holds the signing key${fields}`;
}

/** Undefined for a document of no known shape. */
function keysInDocument(document: unknown): unknown[] | undefined {
  if (!isObject(document)) return undefined;
  if ('kty' in document) return [document];
  if (Array.isArray(document.keys) || document.keys === null)
    return (document.keys as unknown[] | null) ?? [];
  for (const field of KEY_FIELDS) {
    const value = field
      .split('.')
      .reduce<unknown>((at, name) => (isObject(at) ? own(at, name) : undefined), document);
    if (typeof value === 'string') return jwksInField(field, value);
  }
  return undefined;
}

function keysInJson(json: unknown): unknown[] {
  const keys = Array.isArray(json) ? (json as unknown[]) : keysInDocument(json);
  if (keys) return keys;
  throw new Error(
    (isObject(json) && objectProblem(json)) || 'it is JSON, but neither a JWK nor a JWKS',
  );
}

function yamlObjects(text: string): JsonObject[] {
  try {
    return loadAll(text).filter(isObject);
  } catch {
    return [];
  }
}

/** Everything in a file that looks like a key, as unchecked JWKs. */
export function candidatesIn(bytes: Buffer): unknown[] {
  const text = decodeText(bytes);
  const isPem = /^[ \t]*-----BEGIN /m.test(text ?? '');
  if (text && !isPem && LOOKS_LIKE_JSON.test(text)) return keysInJson(parseEditedJson(text));
  if (text === undefined && bytes.includes('"kty"'))
    throw new Error('it is JSON, but not all in UTF-8 or all in UTF-16: save it as UTF-8');

  const documents = yamlObjects(text ?? '');
  const found = documents.map(keysInDocument).filter((keys) => keys !== undefined);
  if (found.length > 0) return found.flat();
  const problem = !isPem && documents.map(objectProblem).find(Boolean);
  if (problem) throw new Error(problem);
  return jwksIn(bytes);
}
