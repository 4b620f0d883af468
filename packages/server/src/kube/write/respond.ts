import { GROUP, type Status } from '#api';
import type { Caller } from '../../access/caller.js';
import { atRevision } from '../../records/stored-format.js';
import type { Plan } from '../../registry/plan.js';
import { sendJson, setWarnings } from '../../transport/respond.js';
import { present } from '../read/presentation.js';
import type { Draft, WriteRequest } from './request.js';

export function respond(
  { call: { response, kind }, target, format }: WriteRequest,
  { rules }: Caller,
  draft: Draft | undefined,
  { found, next, keys }: Plan,
  revision: number | undefined,
): void {
  const texts = [...((next && kind.warnings?.(next, rules)) ?? []), ...(draft?.warnings ?? [])];
  setWarnings(response, texts, {
    keysOut: keys.removed,
    keysBack: kind.isPolicy ? keys.added : [],
    membersOut: keys.shutOut,
  });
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
