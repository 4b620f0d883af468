import { GROUP, type Status } from '#api';
import type { Warnings } from '../../kinds/kind.js';
import { atRevision } from '../../records/stored-format.js';
import { widenings } from '../../registry/audit.js';
import type { Plan } from '../../registry/plan.js';
import { sendJson, setWarnings } from '../../transport/respond.js';
import { present } from '../read/presentation.js';
import type { Draft, WriteRequest } from './request.js';
import { nullWarnings } from './slip-guards.js';

export function respond(
  { call: { response, kind }, target, format }: WriteRequest,
  { found, next, keys }: Plan,
  revision: number | undefined,
  draft: Draft | undefined,
  warnings: Warnings | undefined,
): void {
  const texts = [
    ...(warnings?.texts ?? []),
    ...(draft?.warnings ?? []),
    ...nullWarnings(kind, draft),
  ];
  setWarnings(response, texts, {
    keysOut: keys.removed,
    keysBack: keys.broughtBack,
    membersOut: keys.shutOut,
    widened: widenings(keys),
    keysRetiring: keys.retiring,
    ...warnings?.lists,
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
