import { z } from 'zod';
import { resourceSchema, text, type Resource } from './resource.js';

export const POLICY_KIND = 'UniversePolicy';
export const POLICY_PLURAL = 'universepolicies';
export const POLICY_NAME = 'default';

const texts = (description: string): z.ZodOptional<z.ZodArray<z.ZodString>> =>
  z.array(z.string()).optional().describe(description);
const name = text('A Common Name, exact or with one final *.');

const spec = z.object({
  owners: texts('Key hashes of those who may write the policy. Absent: the founding key.'),
  authorities: texts('Key hashes of the CAs whose members belong here. Absent: the founding key.'),
  publishers: z
    .array(
      z.object({
        name,
        group: text("An Organization in the member's certificate."),
        key: text("The key hash of the member's certificate."),
      }),
    )
    .optional()
    .describe(
      'Who may publish keys. Each entry sets one field. Absent: every member. Empty: nobody.',
    ),
  revoked: z
    .array(
      z.object({
        name,
        key: text("The key hash of a member's certificate, or of any CA on its path."),
      }),
    )
    .optional()
    .describe('Who is no longer a member. Each entry sets one field.'),
  withdrawnKeys: texts('Signing keys never to publish, by the kid that kube-apiserver derives.'),
  allowedKeys: texts(
    'The only signing keys to publish, by the kid that kube-apiserver derives. Absent: any key. Empty: none.',
  ),
});

export const POLICY_SCHEMA = resourceSchema({
  kind: POLICY_KIND,
  description:
    'A UniversePolicy says who owns a universe, who belongs to it, and whose keys it publishes.',
  name: `Always ${POLICY_NAME}.`,
  spec: spec.describe(
    "A key hash is the lower-case hex SHA-256 of a public key's SubjectPublicKeyInfo.",
  ),
  listLimits: { 'spec.revoked': 'maxRevocations' },
});

export type PolicySpec = z.infer<typeof spec>;
export type UniversePolicy = Resource<PolicySpec>;
