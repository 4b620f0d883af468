// SigningKey is worked out from the endpoints and the key history, so it has no records and no writes,
// and is not in the table of kinds.
import {
  printable,
  shorten,
  SIGNING_KEY_KIND,
  SIGNING_KEY_PLURAL,
  SIGNING_KEY_SCHEMA,
  type SigningKeySpec,
} from '#api';
import { ageOf } from './columns.js';
import type { ServedKind } from './kind.js';

const SHOWN_SENDERS = 3;

function showSenders({ sentBy }: SigningKeySpec): string {
  const names = [...new Set(sentBy.map(({ name }) => name))];
  const shown = names.slice(0, SHOWN_SENDERS).map((name) => printable(shorten(name, 253)));
  const more = names.length > shown.length ? ` + ${names.length - shown.length} more...` : '';
  return shown.join(',') + more;
}

export const SIGNING_KEYS: ServedKind<SigningKeySpec> = {
  kind: SIGNING_KEY_KIND,
  plural: SIGNING_KEY_PLURAL,
  namespaced: false,
  isReadOnly: true,
  schema: SIGNING_KEY_SCHEMA,
  columns: [
    {
      name: 'Type',
      type: 'string',
      description: 'The kind of key, and its size or curve.',
      cell: ({ type }) => printable(type),
    },
    {
      name: 'State',
      type: 'string',
      description: 'Published, KeptOut, Retired or Removed.',
      cell: ({ state }) => state,
    },
    {
      name: 'Sent By',
      type: 'string',
      description: 'The members that sent it.',
      cell: showSenders,
    },
    {
      name: 'Removed',
      type: 'string',
      description: 'Time since the last endpoint let go of it.',
      cell: ({ removedAt }) => ageOf(removedAt),
    },
  ],
};
