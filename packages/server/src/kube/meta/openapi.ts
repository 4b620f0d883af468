import { API_VERSION, endpointJsonSchema, GROUP, KIND, PLURAL, RELEASE, VERSION } from '#api';

const INFO = { title: 'universe-discovery', version: RELEASE };
const GVK = { group: GROUP, version: VERSION, kind: KIND };
const NAME = `${GROUP.split('.').reverse().join('.')}.${VERSION}.${KIND}`;

type Parameters = Record<string, [type: string, description: string]>;

const WRITE: Parameters = {
  dryRun: ['string', 'All: answer as if the write were made, and store nothing.'],
  fieldManager: ['string', 'The name under which fields are owned. Required for an apply.'],
  fieldValidation: [
    'string',
    'What an unknown or repeated field causes: Strict, Warn (the default) or Ignore.',
  ],
};
const GET: Parameters = {
  resourceVersion: ['string', "Unset for the latest state; 0 for this replica's copy."],
};
const LIST: Parameters = {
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
};

function schemas(refPrefix: string): Record<string, object> {
  const text = { type: 'string' };
  return {
    [NAME]: { ...endpointJsonSchema, 'x-kubernetes-group-version-kind': [GVK] },
    [`${NAME}List`]: {
      type: 'object',
      description: `A list of ${KIND} objects.`,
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
        items: { type: 'array', items: { $ref: refPrefix + NAME } },
      },
      'x-kubernetes-group-version-kind': [{ ...GVK, kind: `${KIND}List` }],
    },
  };
}

/** kubectl trusts the server to validate only if it finds `fieldValidation` inline on the patch. */
function operation(
  action: string,
  description: string,
  query: Parameters,
  bodyTypes: string[] = [],
): object {
  const endpoint = { $ref: `#/components/schemas/${NAME}` };
  const answer =
    { list: { $ref: `${endpoint.$ref}List` }, delete: { type: 'object' } }[action] ?? endpoint;
  const content = Object.fromEntries(
    bodyTypes.map((type) => [type, { schema: action === 'patch' ? {} : endpoint }]),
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
    'x-kubernetes-group-version-kind': GVK,
  };
}

export function openApiV3(): object {
  const inPath = (...names: string[]): object[] =>
    names.map((name) => ({ name, in: 'path', required: true, schema: { type: 'string' } }));
  const bodies = ['application/json', 'application/yaml'];
  const patches = [
    'application/apply-patch+yaml',
    'application/merge-patch+json',
    'application/json-patch+json',
  ];
  const force: Parameters = {
    force: ['boolean', 'Lets an apply take fields from other managers.'],
  };
  const collection = `/apis/${API_VERSION}/namespaces/{namespace}/${PLURAL}`;
  return {
    openapi: '3.0.0',
    info: INFO,
    paths: {
      [`/apis/${API_VERSION}/${PLURAL}`]: {
        get: operation('list', 'Lists or watches the whole universe.', LIST),
      },
      [collection]: {
        parameters: inPath('namespace'),
        get: operation('list', 'Lists or watches one namespace.', LIST),
        post: operation('post', 'Creates an object.', WRITE, bodies),
      },
      [`${collection}/{name}`]: {
        parameters: inPath('namespace', 'name'),
        get: operation('get', 'Reads an object.', GET),
        put: operation('put', 'Replaces an object.', WRITE, bodies),
        patch: operation('patch', 'Applies or patches an object.', { ...WRITE, ...force }, patches),
        delete: operation('delete', 'Deletes an object.', {
          dryRun: ['string', 'All: delete nothing.'],
        }),
      },
    },
    components: { schemas: schemas('#/components/schemas/') },
  };
}

export function openApiV3Index(): object {
  return {
    paths: { [`apis/${API_VERSION}`]: { serverRelativeURL: `/openapi/v3/apis/${API_VERSION}` } },
  };
}

export function openApiV2(): object {
  return { swagger: '2.0', info: INFO, paths: {}, definitions: schemas('#/definitions/') };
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
