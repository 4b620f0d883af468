import { GROUP, type Status } from '#api';
import type { Caller } from '../../access/caller.js';
import { atRevision } from '../../records/stored-format.js';
import type { Plan } from '../../registry/plan.js';
import { listWarnings, sendJson, setWarnings } from '../../transport/respond.js';
import { present } from '../read/presentation.js';
import type { Draft, WriteRequest } from './request.js';

export function respond(
  { call: { response, kind }, target, format }: WriteRequest,
  { rules }: Caller,
  draft: Draft | undefined,
  { found, next, keys }: Plan,
  revision: number | undefined,
): void {
  setWarnings(response, [
    ...listWarnings('keys taken out of the JWKS', keys.removed),
    ...listWarnings('keys brought back into the JWKS', kind.isPolicy ? keys.added : []),
    ...listWarnings('members shut out', keys.shutOut),
    ...((next && kind.warnings?.(next, rules)) ?? []),
    ...(draft?.warnings ?? []),
  ]);
  if (next) {
    sendJson(
      response,
      found.record ? 200 : 201,
      present(kind, atRevision(next.object, revision), format),
    );
    return;
  }
  const details = {
    name: target.name,
    group: GROUP,
    kind: kind.plural,
    uid: found.record?.object.metadata.uid,
  };
  sendJson(response, 200, {
    kind: 'Status',
    apiVersion: 'v1',
    metadata: {},
    status: 'Success',
    details,
  } satisfies Status);
}
