import {
  ENDPOINT_SCHEMA,
  jsonEqual,
  KIND,
  oversizedParameters,
  PLURAL,
  printable,
  quote,
  shorten,
  type EndpointSpec,
  type StatusCause,
} from '#api';
import { Refusal } from '#pki';
import { sponsorOf } from '../access/caller.js';
import { forbidden } from '../errors.js';
import { endpointKeysOf } from '../publishing/endpoint-keys.js';
import {
  ENDPOINT_FORMAT,
  keysOf,
  kidsOf,
  type EndpointRecord,
} from '../records/endpoint-format.js';
import { standingManagers } from '../revocation/contributions.js';
import { offersSameKeys } from '../revocation/non-publishers.js';
import { ageOf } from './columns.js';
import { completeEndpoint, isRegistration } from './endpoint-record.js';
import type { Kind } from './kind.js';

const SHOWN_ADDRESSES = 4;

function showAddresses({ addresses = [] }: EndpointSpec): string {
  const shown = addresses
    .slice(0, SHOWN_ADDRESSES)
    .map((address) => printable(shorten(address, 253)));
  const more =
    addresses.length > shown.length ? ` + ${addresses.length - shown.length} more...` : '';
  return shown.join(',') + more || '<none>';
}

function oversizedKeys({ oidc }: EndpointSpec): StatusCause[] {
  return (oidc?.keys ?? []).flatMap((key, index) =>
    oversizedParameters(key).map(([parameter, limit]) => ({
      reason: 'FieldValueTooLong',
      field: `spec.oidc.keys[${index}].${parameter}`,
      message: `Too long: may not be more than ${limit} bytes`,
    })),
  );
}

/** New material under an old kid is in both records' lists. */
function kidsOnlyIn(
  record: EndpointRecord | undefined,
  other: EndpointRecord | undefined,
): string[] {
  const [keys, others] = [keysOf(record), keysOf(other)];
  if (jsonEqual(keys, others)) return [];
  return kidsOf(record).filter((_, index) => !others.some((key) => jsonEqual(key, keys[index])));
}

export const ENDPOINTS: Kind<EndpointSpec, EndpointRecord> = {
  kind: KIND,
  plural: PLURAL,
  namespaced: true,
  schema: ENDPOINT_SCHEMA,
  format: ENDPOINT_FORMAT,
  columns: [
    {
      name: 'Addresses',
      type: 'string',
      description: 'Addresses by which peers reach it.',
      cell: showAddresses,
    },
    {
      name: 'Keys',
      type: 'integer',
      description: 'How many keys it holds.',
      cell: ({ oidc }) => oidc?.keys?.length ?? 0,
    },
    {
      name: 'Last Seen',
      type: 'string',
      description: 'Time since its last write.',
      cell: ({ lastSeen }) => ageOf(lastSeen),
    },
  ],

  nameFor: (caller) => caller.name,
  refuseWrite(caller, name, verb) {
    if (caller.isOwner && verb === 'delete') return undefined;
    if (caller.member instanceof Refusal)
      return forbidden(
        { kind: ENDPOINTS, name },
        'an owner that is no member may only read and delete endpoints',
        'not_member',
      );
    if (name === caller.name) return undefined;
    const why = `member ${quote(caller.name)} may write only the object that is named after its certificate's Common Name`;
    return forbidden({ kind: ENDPOINTS, name }, why, 'not_owner');
  },
  refuseChange(caller, previous, next, target) {
    if (caller.isOwner && !next) return undefined;
    if (caller.rules.isPublisher(sponsorOf(caller))) return undefined;
    const adds = !isRegistration(target) && kidsOnlyIn(next, previous).length > 0;
    if (!adds && offersSameKeys(previous, next, caller.rules)) return undefined;
    const what = adds ? 'add or change a key' : 'take out or reorder a published key';
    const why = `member ${quote(caller.name)} is not among the policy's publishers, so it may not ${what}`;
    return forbidden(target, why, 'not_publisher');
  },
  needsFreshView: isRegistration,

  problems: oversizedKeys,
  complete: completeEndpoint,
  // There is no `conflictsWithUpdater`, because programs written for the kOps server create an object
  // and then apply it under another name, without force.
  standingManagers,

  keys: {
    fields: ['spec', 'spec.oidc', 'spec.oidc.keys'],
    // A Go client leaves an empty list out, so this is what it sends when it has failed to find its keys.
    blankMap(spec) {
      if (spec?.oidc) return spec.oidc.keys ? undefined : 'spec.oidc';
      return spec && Object.keys(spec).length === 0 ? 'spec' : undefined;
    },
    touched: (previous, next) =>
      (next?.registrations ?? previous?.registrations) !== undefined ||
      keysOf(previous).length !== keysOf(next).length ||
      (next?.keys ?? []).some((facts, index) => facts !== previous?.keys[index]),
    amend: (universeKeys, { key, revision, record }) => ({
      ...universeKeys,
      endpoints: [
        ...universeKeys.endpoints.filter((endpoint) => endpoint.key !== key),
        ...(record ? [endpointKeysOf(key, revision, record)] : []),
      ],
    }),
    audit: (previous, next, { broughtBack, removed }) => ({
      keysAdded: [...new Set([...kidsOnlyIn(next, previous), ...broughtBack])],
      keysRemoved: [...new Set([...kidsOnlyIn(previous, next), ...removed])],
    }),
  },
};
