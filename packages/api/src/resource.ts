// What all kinds have in common. One schema for each gives its types, its structural validation and
// its OpenAPI document.
import { z } from 'zod';
import type { LimitName } from './limits.js';
import { API_VERSION } from './names.js';

export const text = (description: string): z.ZodOptional<z.ZodString> =>
  z.string().optional().describe(description);
export const time = (description: string): z.ZodOptional<z.ZodString> =>
  z.string().optional().meta({ description, format: 'date-time' });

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
  name: text('The name of the object.'),
  namespace: text('Namespaces need no creating, and may be 253 characters long.'),
  generateName: text('Kept, and has no effect.'),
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

export type ObjectMeta = z.infer<typeof metadata>;
export type ManagedFieldsEntry = z.infer<typeof managedFieldsEntry>;

/** An object as a client may send it. */
export interface ResourceInput<Spec = unknown> {
  apiVersion?: string;
  kind?: string;
  metadata?: ObjectMeta;
  spec?: Spec;
}

/** An object as the server keeps and returns it. */
export interface Resource<Spec = unknown> {
  apiVersion: string;
  kind: string;
  metadata: ObjectMeta & { name: string };
  spec: Spec;
}

export interface JsonSchema {
  type?: string;
  description?: string;
  properties?: Record<string, JsonSchema>;
  additionalProperties?: JsonSchema;
  items?: JsonSchema;
}

export interface ResourceSchema {
  zod: z.ZodObject;
  json: JsonSchema;
  fits(value: unknown): boolean;
  /** By path, the lists that have a limit of their own. The rest, and all maps, have `maxEntries`. */
  listLimits: Record<string, LimitName>;
}

export interface ResourceDefinition {
  kind: string;
  description: string;
  /** Says what `metadata.name` must be. */
  name: string;
  spec: z.ZodObject;
  listLimits?: Record<string, LimitName>;
}

export function resourceSchema(definition: ResourceDefinition): ResourceSchema {
  const { kind, description, name, spec, listLimits } = definition;
  const zod = z
    .object({
      apiVersion: text(`Always ${API_VERSION}.`),
      kind: text(`Always ${kind}.`),
      metadata: metadata
        .extend({ name: text(name) })
        .optional()
        .describe('Standard object metadata.'),
      spec: spec.optional(),
    })
    .describe(description);
  const compiled = z.compile(zod);
  return {
    zod,
    json: z.toJSONSchema(zod, { target: 'openapi-3.0', io: 'input' }) as JsonSchema,
    fits: (value) => z.validate(compiled, value),
    listLimits: {
      'metadata.ownerReferences': 'maxOwnerReferences',
      'metadata.managedFields': 'maxManagers',
      ...listLimits,
    },
  };
}
