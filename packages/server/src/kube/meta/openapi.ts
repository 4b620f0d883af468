import { API_VERSION, GROUP, RELEASE, VERSION } from '#api';
import type { ServedKind } from '../../kinds/kind.js';
import { mediaTypesOf } from '../write/verbs.js';

const INFO = { title: 'universe-discovery', version: RELEASE };
const gvkOf = (kind: string): object => ({ group: GROUP, version: VERSION, kind });
const nameOf = (kind: string): string =>
  `${GROUP.split('.').reverse().join('.')}.${VERSION}.${kind}`;

type Parameters = Record<string, [type: string, description: string]>;

const WRITE: Parameters = {
  dryRun: ['string', 'All: answer as if the write were made, and store nothing.'],
  fieldManager: ['string', 'The name under which fields are owned. Required for an apply.'],
  fieldValidation: [
    'string',
    'What an unknown or repeated field causes: Strict, Warn (the default) or Ignore.',
  ],
};
const GET = {
  resourceVersion: ['string', "Unset for the latest state; 0 for this replica's copy."],
} satisfies Parameters;
const LIST = {
  ...GET,
  resourceVersionMatch: ['string', 'Exact or NotOlderThan.'],
  labelSelector: ['string', 'Selects objects by their labels.'],
  fieldSelector: ['string', 'Selects objects by metadata.name and metadata.namespace.'],
  limit: ['integer', 'The most objects to return.'],
  continue: ['string', 'The token from the previous page.'],
  watch: ['boolean', 'Streams changes instead of listing.'],
  allowWatchBookmarks: ['boolean', 'Asks a watch for BOOKMARK events.'],
  sendInitialEvents: ['boolean', 'Whether a watch starts with an ADDED event for each object.'],
  timeoutSeconds: ['integer', 'Ends a watch after this long.'],
} satisfies Parameters;

function schemasOf({ kind, schema }: ServedKind, refPrefix: string): Record<string, object> {
  const text = { type: 'string' };
  return {
    [nameOf(kind)]: { ...schema.json, 'x-kubernetes-group-version-kind': [gvkOf(kind)] },
    [nameOf(`${kind}List`)]: {
      type: 'object',
      description: `A list of ${kind} objects.`,
      required: ['items'],
      properties: {
        apiVersion: text,
        kind: text,
        metadata: {
          type: 'object',
          properties: {
            resourceVersion: text,
            continue: text,
            remainingItemCount: { type: 'integer' },
          },
        },
        items: { type: 'array', items: { $ref: refPrefix + nameOf(kind) } },
      },
      'x-kubernetes-group-version-kind': [gvkOf(`${kind}List`)],
    },
  };
}

/** kubectl trusts the server to validate only if it finds `fieldValidation` inline on the patch. */
function operation(
  { kind }: ServedKind,
  action: string,
  description: string,
  query: Parameters,
): object {
  const bodyTypes = mediaTypesOf(action.toUpperCase());
  const object = { $ref: `#/components/schemas/${nameOf(kind)}` };
  const answer =
    { list: { $ref: `${object.$ref}List` }, delete: { type: 'object' } }[action] ?? object;
  const content = Object.fromEntries(
    bodyTypes.map((type) => [type, { schema: action === 'patch' ? {} : object }]),
  );
  return {
    description,
    parameters: Object.entries(query).map(([name, [type, about]]) => ({
      name,
      in: 'query',
      description: about,
      schema: { type },
    })),
    ...(bodyTypes.length > 0 && { requestBody: { required: true, content } }),
    responses: {
      [action === 'post' ? 201 : 200]: {
        description: 'Success.',
        content: { 'application/json': { schema: answer } },
      },
    },
    'x-kubernetes-action': action,
    'x-kubernetes-group-version-kind': gvkOf(kind),
  };
}

function pathsOf(kind: ServedKind): Record<string, object> {
  const inPath = (...names: string[]): object[] =>
    names.map((name) => ({ name, in: 'path', required: true, schema: { type: 'string' } }));
  const force: Parameters = {
    force: ['boolean', 'Lets an apply take fields from other managers.'],
  };
  const scope = kind.namespaced ? ['namespace'] : [];
  const everywhere = `/apis/${API_VERSION}/${kind.plural}`;
  const collection = kind.namespaced
    ? `/apis/${API_VERSION}/namespaces/{namespace}/${kind.plural}`
    : everywhere;
  if (kind.isReadOnly) {
    const { resourceVersion, labelSelector, fieldSelector, limit, continue: token } = LIST;
    const query = { resourceVersion, labelSelector, fieldSelector, limit, continue: token };
    return {
      [everywhere]: { get: operation(kind, 'list', 'Lists objects.', query) },
      [`${everywhere}/{name}`]: {
        parameters: inPath('name'),
        get: operation(kind, 'get', 'Reads an object.', GET),
      },
    };
  }
  return {
    [everywhere]: { get: operation(kind, 'list', 'Lists or watches the whole universe.', LIST) },
    [collection]: {
      parameters: inPath(...scope),
      get: operation(kind, 'list', 'Lists or watches objects.', LIST),
      post: operation(kind, 'post', 'Creates an object.', WRITE),
    },
    [`${collection}/{name}`]: {
      parameters: inPath(...scope, 'name'),
      get: operation(kind, 'get', 'Reads an object.', GET),
      put: operation(kind, 'put', 'Replaces an object.', WRITE),
      patch: operation(kind, 'patch', 'Applies or patches an object.', { ...WRITE, ...force }),
      delete: operation(kind, 'delete', 'Deletes an object.', {
        dryRun: ['string', 'All: delete nothing.'],
      }),
    },
  };
}

const merged = (parts: object[]): object => Object.fromEntries(parts.flatMap(Object.entries));

export function openApiV3(kinds: ServedKind[]): object {
  return {
    openapi: '3.0.0',
    info: INFO,
    paths: merged(kinds.map(pathsOf)),
    components: { schemas: merged(kinds.map((kind) => schemasOf(kind, '#/components/schemas/'))) },
  };
}

export function openApiV3Index(): object {
  return {
    paths: { [`apis/${API_VERSION}`]: { serverRelativeURL: `/openapi/v3/apis/${API_VERSION}` } },
  };
}

export function openApiV2(kinds: ServedKind[]): object {
  return {
    swagger: '2.0',
    info: INFO,
    paths: {},
    definitions: merged(kinds.map((kind) => schemasOf(kind, '#/definitions/'))),
  };
}

/**
 * kubectl fetches this for a file of `kind: List`. Finding no definitions, it leaves validation to
 * the server. The numbers are fields of gnostic's Document and Info; all lengths fit one byte.
 */
export function openApiV2Protobuf(): Buffer {
  const field = (number: number, ...parts: (string | Buffer)[]): Buffer => {
    const value = Buffer.concat(parts.map((part) => Buffer.from(part)));
    return Buffer.concat([Buffer.from([(number << 3) | 2, value.length]), value]);
  };
  return Buffer.concat([
    field(1, '2.0'),
    field(2, field(1, INFO.title), field(2, INFO.version)),
    field(8),
    field(9),
  ]);
}
