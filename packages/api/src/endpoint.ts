import { z } from 'zod';
import { KIND } from './names.js';
import { resourceSchema, text, time, type ObjectMeta, type Resource } from './resource.js';

const jwk = z
  .object({
    kty: text('Key type: RSA, EC or OKP.'),
    use: text('What the key is for. Published as sig when missing.'),
    alg: text('Signature algorithm, such as RS256. Follows from the key when missing.'),
    kid: text('Key ID, as tokens carry it. Derived as kube-apiserver does when missing.'),
    n: text('RSA modulus, in base64url.'),
    e: text('RSA exponent, in base64url.'),
    crv: text('Curve of an EC or OKP key: P-256, P-384, P-521 or Ed25519.'),
    x: text('X coordinate of an EC key, or the whole of an OKP key, in base64url.'),
    y: text('Y coordinate of an EC key, in base64url.'),
    x5c: z.array(z.string()).optional().describe('Certificate chain. Never published.'),
    x5t: text('SHA-1 certificate thumbprint. Never published.'),
    'x5t#S256': text('SHA-256 certificate thumbprint. Never published.'),
    x5u: text('Certificate URL. Never fetched or published.'),
    key_ops: z.array(z.string()).optional().describe('Permitted operations. Never published.'),
    ext: z.boolean().optional().describe("WebCrypto's extractable flag. Never published."),
  })
  .describe('A public JSON Web Key. Private and symmetric keys are refused.');

const spec = z.object({
  addresses: z.array(z.string()).optional().describe('Addresses by which peers reach this member.'),
  oidc: z
    .object({
      keys: z.array(jwk).optional().describe("Public keys to publish in the universe's JWKS."),
      issuerURL: text('Accepted for older manifests. Has no effect.'),
    })
    .optional()
    .describe("This member's part of the universe's public OIDC documents."),
  lastSeen: time(
    'When the object was last written. Set by the server, so a repeated apply is a heartbeat.',
  ),
  ttlSeconds: z
    .int32()
    .min(1)
    .optional()
    .describe(
      'The object is deleted this many seconds after lastSeen. Nothing expires without it.',
    ),
});

export const ENDPOINT_SCHEMA = resourceSchema({
  kind: KIND,
  description:
    'A DiscoveryEndpoint is one member of a universe: its addresses, and the keys that it publishes.',
  name: "The member's name. Must equal the Common Name of its certificate.",
  spec: spec.describe('What this member tells its universe.'),
  listLimits: { 'spec.addresses': 'maxAddresses', 'spec.oidc.keys': 'maxKeys' },
});

export type Jwk = z.infer<typeof jwk>;
export type EndpointSpec = z.infer<typeof spec>;

export interface DiscoveryEndpoint extends Resource<EndpointSpec> {
  metadata: ObjectMeta & { name: string; namespace: string };
}
