import { createHash } from 'node:crypto';
import { z } from 'zod';
import type { Jwk } from './endpoint.js';
import { resourceSchema, text, time, type Resource } from './resource.js';

export const SIGNING_KEY_KIND = 'SigningKey';
export const SIGNING_KEY_PLURAL = 'signingkeys';

export const KEY_STATES = ['Published', 'KeptOut', 'Retired', 'Removed'] as const;
export type KeyState = (typeof KEY_STATES)[number];

const sender = z.object({
  name: z.string().describe("The Common Name of the client's certificate."),
  keyHash: text('The key hash of that certificate. Version 0.1.0 did not store it.'),
});

const spec = z.object({
  kids: z.array(z.string()).describe('The kids under which the key is stored, or was.'),
  type: z.string().describe('Such as RSA 2048 or EC P-256.'),
  state: z
    .enum(KEY_STATES)
    .describe(
      'Published: in the JWKS. KeptOut: stored, but not in the JWKS. Retired: only kOps registrations that a later one has replaced hold it. Removed: no endpoint holds it.',
    ),
  reason: text('Why the key is kept out.'),
  addedAt: z.string().meta({ description: 'When it was first stored.', format: 'date-time' }),
  removedAt: time('For a removed key: when the last endpoint let go of it.'),
  sentBy: z.array(sender).describe('The clients that sent it, starting with the first.'),
  truncated: z.boolean().optional().describe('Set if it has more kids or senders than are listed.'),
});

export const SIGNING_KEY_SCHEMA = resourceSchema({
  kind: SIGNING_KEY_KIND,
  description:
    'A SigningKey is a public key that an endpoint of the universe holds, or held in the last 90 days. It is read-only.',
  name: 'The kid that kube-apiserver derives from the key. For an unusable key, "unusable-" and a hash.',
  spec: spec.describe('What the service knows of the key.'),
});

export type KeySender = z.infer<typeof sender>;
export type SigningKeySpec = z.infer<typeof spec>;
export type SigningKey = Resource<SigningKeySpec>;

/** Removed keys that the history had no room for. */
export interface DroppedKeys {
  count: number;
  /** When the latest of them was removed. */
  lastRemovedAt: string;
}

export interface SigningKeyList {
  metadata: { resourceVersion: string; continue?: string };
  items: SigningKey[];
  dropped?: DroppedKeys;
}

/** The name of the SigningKey for a JWK from which no kid can be derived. */
export function unusableKeyName({ kty, crv, n, e, x, y }: Jwk): string {
  const hash = createHash('sha256').update(JSON.stringify([kty, crv, n, e, x, y]));
  return `unusable-${hash.digest('hex').slice(0, 32)}`;
}

export function describeDropped({ count, lastRemovedAt }: DroppedKeys): string {
  return `the key history was full, and has dropped ${count} ${count === 1 ? 'key' : 'keys'} removed up to ${lastRemovedAt}`;
}
