// The one schema. It gives the types, the structural validation and the OpenAPI documents.
import { z } from 'zod';

const text = (description: string): z.ZodOptional<z.ZodString> =>
  z.string().optional().describe(description);
const time = (description: string): z.ZodOptional<z.ZodString> =>
  z.string().optional().meta({ description, format: 'date-time' });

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

const managedFieldsEntry = z.object({
  manager: text('Name of the program that owns these fields.'),
  operation: text('Apply or Update.'),
  apiVersion: text('Version of the resource that the fields belong to.'),
  time: time('When this manager last changed something.'),
  fieldsType: text('Always FieldsV1.'),
  fieldsV1: z.record(z.string(), z.unknown()).optional().describe('The owned fields.'),
  subresource: text('Always empty: this resource has no subresources.'),
});

const ownerReference = z.object({
  apiVersion: z.string().min(1).describe('API version of the owner.'),
  kind: z.string().min(1).describe('Kind of the owner.'),
  name: z.string().min(1).describe('Name of the owner.'),
  uid: z.string().min(1).describe('UID of the owner.'),
  controller: z.boolean().optional().describe('Whether the owner is the managing controller.'),
  blockOwnerDeletion: z.boolean().optional().describe('Kept, and has no effect.'),
});

const metadata = z.object({
  name: text("The member's name. Must equal the Common Name of its certificate."),
  namespace: text('Namespaces need no creating, and may be 253 characters long.'),
  generateName: text('Kept, and has no effect: the name is always the Common Name.'),
  labels: z.record(z.string(), z.string()).optional().describe('Labels, for selectors.'),
  annotations: z.record(z.string(), z.string()).optional().describe('Notes for tools and people.'),
  ownerReferences: z
    .array(ownerReference)
    .optional()
    .describe('Kept. Nothing is garbage-collected.'),
  finalizers: z
    .array(z.string())
    .optional()
    .describe('Must be empty: a delete is always immediate.'),
  uid: text('Set by the server. Differs when an object is deleted and created again.'),
  resourceVersion: text('Set by the server. In a write, it is a precondition.'),
  generation: z
    .int()
    .optional()
    .describe('Set by the server. Counts changes of spec, lastSeen apart.'),
  creationTimestamp: time('Set by the server.'),
  deletionTimestamp: time('Ignored.'),
  deletionGracePeriodSeconds: z.int().optional().describe('Ignored.'),
  selfLink: text('Ignored.'),
  managedFields: z
    .array(managedFieldsEntry)
    .optional()
    .describe('Which manager owns which fields.'),
});

export const endpointSchema = z
  .object({
    apiVersion: text('Always discovery.kops.k8s.io/v1alpha1.'),
    kind: text('Always DiscoveryEndpoint.'),
    metadata: metadata.optional().describe('Standard object metadata.'),
    spec: spec.optional().describe('What this member tells its universe.'),
  })
  .describe(
    'A DiscoveryEndpoint is one member of a universe: its addresses, and the keys that it publishes.',
  );

export type Jwk = z.infer<typeof jwk>;
export type EndpointSpec = z.infer<typeof spec>;
export type ObjectMeta = z.infer<typeof metadata>;
export type ManagedFieldsEntry = z.infer<typeof managedFieldsEntry>;

/** An object as a client may send it. */
export type EndpointInput = z.infer<typeof endpointSchema>;

/** An object as the server keeps and returns it. */
export interface DiscoveryEndpoint {
  apiVersion: string;
  kind: string;
  metadata: ObjectMeta & { name: string; namespace: string };
  spec: EndpointSpec;
}

export interface JsonSchema {
  type?: string;
  description?: string;
  properties?: Record<string, JsonSchema>;
  additionalProperties?: JsonSchema;
  items?: JsonSchema;
}

export const endpointJsonSchema = z.toJSONSchema(endpointSchema, {
  target: 'openapi-3.0',
  io: 'input',
}) as JsonSchema;
