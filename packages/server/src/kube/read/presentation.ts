// The forms in which a client may ask for objects: whole, as metadata, or as kubectl's table.
import { API_VERSION, printable, quote, type Resource } from '#api';
import { ApiError } from '../../errors.js';
import { ageOf } from '../../kinds/columns.js';
import type { ServedKind } from '../../kinds/kind.js';
import type { Call } from '../call.js';

/** A table's suffix says what each row carries beside its cells. */
export type Format = 'object' | 'metadata' | 'tableNone' | 'tableMetadata' | 'tableObject';

const META = 'meta.k8s.io/v1';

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

function columnsOf({ columns }: ServedKind): object[] {
  return [
    { name: 'Name', type: 'string', format: 'name', description: 'The name of the object.' },
    ...columns.map(({ name, type, description }) => ({ name, type, format: '', description })),
    { name: 'Age', type: 'string', format: '', description: 'Time since it was created.' },
  ].map((column) => ({ ...column, priority: 0 }));
}

function cells({ columns }: ServedKind, { metadata, spec }: Resource): unknown[] {
  return [
    printable(metadata.name),
    ...columns.map((column) => column.cell(spec)),
    ageOf(metadata.creationTimestamp),
  ];
}

/** An object as one element of a list. */
export function presentItem(kind: ServedKind, object: Resource, format: Format): object {
  if (format === 'object') return object;
  const partial = { kind: 'PartialObjectMetadata', apiVersion: META, metadata: object.metadata };
  if (format === 'metadata') return partial;
  return {
    cells: cells(kind, object),
    object: { tableNone: undefined, tableMetadata: partial, tableObject: object }[format],
  };
}

/** A list without its elements and metadata, and the member that takes the elements. */
export function listEnvelope(kind: ServedKind, format: Format): [envelope: object, member: string] {
  if (format === 'object') return [{ apiVersion: API_VERSION, kind: `${kind.kind}List` }, 'items'];
  if (format === 'metadata')
    return [{ apiVersion: META, kind: 'PartialObjectMetadataList' }, 'items'];
  return [{ apiVersion: META, kind: 'Table', columnDefinitions: columnsOf(kind) }, 'rows'];
}

/** An object on its own. */
export function present(kind: ServedKind, object: Resource, format: Format): object {
  const item = presentItem(kind, object, format);
  if (!format.startsWith('table')) return item;
  return {
    ...listEnvelope(kind, format)[0],
    metadata: { resourceVersion: object.metadata.resourceVersion },
    rows: [item],
  };
}

export function presentBookmark(kind: ServedKind, metadata: object, format: Format): object {
  if (format === 'object') return { apiVersion: API_VERSION, kind: kind.kind, metadata };
  if (format === 'metadata') return { apiVersion: META, kind: 'PartialObjectMetadata', metadata };
  return { ...listEnvelope(kind, format)[0], metadata, rows: [] };
}
