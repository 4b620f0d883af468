import { GROUP, type Status } from '#api';
import { atRevision } from '../../records/stored-format.js';
import type { Plan } from '../../registry/plan.js';
import { listWarnings, sendJson, setWarnings } from '../../transport/respond.js';
import { present } from '../read/presentation.js';
import type { WriteRequest } from './decode.js';

export function answer(
  { call: { response, kind }, target, format }: WriteRequest,
  { found, next, keys }: Plan,
  revision: number | undefined,
  warnings: string[],
): void {
  setWarnings(response, [
    ...listWarnings('keys taken out of the JWKS', keys.removed),
    ...warnings,
    ...((next && kind.warnings?.(next)) ?? []),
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
