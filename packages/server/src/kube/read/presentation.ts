// The forms in which a client may ask for objects: whole, as metadata, or as kubectl's table.
import {
  API_VERSION,
  formatAge,
  KIND,
  printable,
  quote,
  shorten,
  type DiscoveryEndpoint,
} from '#api';
import { ApiError } from '../../errors.js';
import type { Call } from '../call.js';

/** A table's suffix says what each row carries beside its cells. */
export type Format = 'object' | 'metadata' | 'tableNone' | 'tableMetadata' | 'tableObject';

const META = 'meta.k8s.io/v1';
const SHOWN_ADDRESSES = 4;
const COLUMNS = [
  { name: 'Name', type: 'string', format: 'name', description: "The member's name." },
  {
    name: 'Addresses',
    type: 'string',
    format: '',
    description: 'Addresses by which peers reach it.',
  },
  { name: 'Keys', type: 'integer', format: '', description: 'How many keys it holds.' },
  { name: 'Last Seen', type: 'string', format: '', description: 'Time since its last write.' },
  { name: 'Age', type: 'string', format: '', description: 'Time since it was created.' },
].map((column) => ({ ...column, priority: 0 }));

export function negotiate({ request, query }: Call): Format {
  for (const range of (request.headers.accept || '*/*').split(',')) {
    const [type = '', ...parameters] = range.split(';').map((part) => part.trim());
    if (!['application/json', 'application/*', '*/*'].includes(type.toLowerCase())) continue;
    const as = parameters.find((parameter) => parameter.startsWith('as='));
    if (as === undefined) return 'object';
    if (!parameters.includes('g=meta.k8s.io') || !parameters.includes('v=v1')) continue;
    if (as === 'as=PartialObjectMetadata' || as === 'as=PartialObjectMetadataList')
      return 'metadata';
    if (as !== 'as=Table') continue;
    const include = query.get('includeObject') || 'Metadata';
    if (include === 'None' || include === 'Metadata' || include === 'Object')
      return `table${include}`;
    throw new ApiError(
      400,
      `includeObject must be None, Metadata or Object, not ${quote(include)}`,
    );
  }
  throw new ApiError(406, 'only application/json is served: add it to the Accept header');
}

function age(time: string | undefined): string {
  return time ? formatAge(Date.now() - Date.parse(time)) : '<none>';
}

function cells({
  metadata,
  spec: { addresses = [], oidc, lastSeen },
}: DiscoveryEndpoint): unknown[] {
  const shown = addresses
    .slice(0, SHOWN_ADDRESSES)
    .map((address) => printable(shorten(address, 253)));
  const more =
    addresses.length > shown.length ? ` + ${addresses.length - shown.length} more...` : '';
  const keys = oidc?.keys?.length ?? 0;
  return [
    printable(metadata.name),
    shown.join(',') + more || '<none>',
    keys,
    age(lastSeen),
    age(metadata.creationTimestamp),
  ];
}

/** An object as one element of a list. */
export function presentItem(object: DiscoveryEndpoint, format: Format): object {
  if (format === 'object') return object;
  const partial = { kind: 'PartialObjectMetadata', apiVersion: META, metadata: object.metadata };
  if (format === 'metadata') return partial;
  return {
    cells: cells(object),
    object: { tableNone: undefined, tableMetadata: partial, tableObject: object }[format],
  };
}

/** A list without its elements and metadata, and the member that takes the elements. */
export function listEnvelope(format: Format): [envelope: object, member: string] {
  if (format === 'object') return [{ apiVersion: API_VERSION, kind: `${KIND}List` }, 'items'];
  if (format === 'metadata')
    return [{ apiVersion: META, kind: 'PartialObjectMetadataList' }, 'items'];
  return [{ apiVersion: META, kind: 'Table', columnDefinitions: COLUMNS }, 'rows'];
}

/** An object on its own. */
export function present(object: DiscoveryEndpoint, format: Format): object {
  const item = presentItem(object, format);
  if (!format.startsWith('table')) return item;
  return {
    ...listEnvelope(format)[0],
    metadata: { resourceVersion: object.metadata.resourceVersion },
    rows: [item],
  };
}

export function presentBookmark(metadata: object, format: Format): object {
  if (format === 'object') return { apiVersion: API_VERSION, kind: KIND, metadata };
  if (format === 'metadata') return { apiVersion: META, kind: 'PartialObjectMetadata', metadata };
  return { ...listEnvelope(format)[0], metadata, rows: [] };
}
