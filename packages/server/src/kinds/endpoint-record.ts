// What the server sets when an endpoint is written.
import { formatTime, jsonEqual, KOPS_MANAGER, quote, type EndpointSpec, type Jwk } from '#api';
import { sponsorOf } from '../access/caller.js';
import { displayField } from '../managed-fields/field-set.js';
import { managerId, without } from '../managed-fields/merge.js';
import { keysOf, type Contribution, type EndpointRecord } from '../records/endpoint-format.js';
import { newRecord } from '../records/new-record.js';
import type { StoredRecord } from '../records/stored-format.js';
import { contributionsAfter } from '../revocation/contributions.js';
import {
  managersAfterNonPublisher,
  mayExpire,
  permittedKeys,
} from '../revocation/non-publishers.js';
import { isSentBack } from '../revocation/sponsorship.js';
import { examineKeys, keyWarnings } from './key-facts.js';
import type { Target, WriteContext } from './kind.js';

type Endpoint = StoredRecord<EndpointSpec>['object'];

const MAX_REGISTRATIONS = 8;

/**
 * Adds the present to the times at which a kOps node has registered. Each registration retires the keys
 * of nodes that registered before it, once the grace period has passed. The earlier times are kept, or
 * a reboot would restart that period and bring retired keys back. Of the times that are already past the
 * period only the latest is kept, since it retires all that the others do.
 */
async function addRegistration(
  times: number[],
  namespace: string | undefined,
  context: WriteContext,
): Promise<number[]> {
  const { now, retiredKeyGrace } = context;
  // Later than all that the store holds, whatever the clocks of the replicas that took those.
  const { endpoints } = await context.universeKeys();
  const latest = endpoints
    .filter((endpoint) => endpoint.namespace === namespace)
    .reduce(
      (time, { registrations }) => Math.max(time, registrations?.at(-1) ?? -Infinity),
      -Infinity,
    );
  const settled = times.findLastIndex((time) => time <= now - retiredKeyGrace);
  const kept = times.slice(Math.max(0, settled)).slice(0, MAX_REGISTRATIONS - 1);
  // A slow clock would shorten the grace period of the keys that this retires.
  return [...kept, Math.max(context.latestNow(), latest + 1, ...kept)];
}

export const isRegistration = ({ verb, manager }: Target): boolean =>
  verb === 'apply' && manager === KOPS_MANAGER;

/** Takes out of a write's result all that revoked clients had written, and says who wrote the rest. */
function dropRevokedFields(
  record: StoredRecord<EndpointSpec>,
  previous: EndpointRecord | undefined,
  { target, caller, sent, now, warnings }: WriteContext<EndpointSpec>,
): { object: Endpoint; contributions: Contribution[] } {
  const { kind, namespace, name, verb, manager } = target;
  const applier = verb === 'apply' ? managerId({ operation: 'Apply', manager }) : undefined;
  const write = { writer: sponsorOf(caller), sent, applier, result: record.object };
  const all = contributionsAfter(previous, write);
  const revoked = all.filter(({ author }) => caller.rules.whyNoMember(author));
  if (revoked.length === 0) return { object: record.object, contributions: all };

  const fields = revoked.flatMap((each) => each.fields);
  if (fields.length > 0) warnings.lists.fieldsDropped = fields.map(displayField);
  const left = without(
    record.object,
    fields,
    revoked.flatMap(({ managers }) => managers),
  );
  return {
    object: newRecord(record, left, { kind: kind.kind, namespace, name }, now).object as Endpoint,
    contributions: all.filter((each) => !revoked.includes(each)),
  };
}

/**
 * The keys and registrations that a write leaves. A kOps node cannot boot unless its registration is
 * stored, so one from a node that is no publisher is not refused, but laid beside the published keys.
 */
async function keysAfter(
  keys: Jwk[],
  previous: EndpointRecord | undefined,
  context: WriteContext<EndpointSpec>,
): Promise<{ keys: Jwk[]; registrations: number[] | undefined }> {
  const { target, caller, sent } = context;
  const untouchable = caller.rules.isPublisher(sponsorOf(caller))
    ? []
    : permittedKeys(previous, caller.rules);
  if (untouchable.length > 0) {
    const others = keys.filter((key) => !untouchable.some((each) => jsonEqual(each, key)));
    return {
      keys: isRegistration(target) ? [...untouchable, ...others] : keys,
      registrations: previous?.registrations,
    };
  }
  if (isRegistration(target) && sent.spec?.oidc?.keys) {
    const times = previous?.registrations ?? [];
    return { keys, registrations: await addRegistration(times, target.namespace, context) };
  }
  const isUnchanged = jsonEqual(keys, keysOf(previous));
  return { keys, registrations: isUnchanged ? previous?.registrations : undefined };
}

function warningsFor(
  record: EndpointRecord,
  { caller, sent }: WriteContext<EndpointSpec>,
): string[] {
  const { rules, name } = caller;
  const texts = keyWarnings(record, rules);
  const sentInVain =
    sent.spec?.oidc?.keys && !isSentBack(sent) && !rules.isPublisher(sponsorOf(caller));
  if (sentInVain && permittedKeys(record, rules).length > 0)
    texts.push(
      `this certificate of ${quote(name)} is not among the policy's publishers, so the published keys stay as they are, and depend on the certificate that sent them before`,
    );
  if (record.object.spec.ttlSeconds !== undefined && !mayExpire(record, rules))
    texts.push(
      'spec.ttlSeconds has no effect while the endpoint holds published keys, because no publisher set it',
    );
  return texts;
}

export async function completeEndpoint(
  record: StoredRecord<EndpointSpec>,
  previous: EndpointRecord | undefined,
  context: WriteContext<EndpointSpec>,
): Promise<EndpointRecord> {
  const { object, contributions } = dropRevokedFields(record, previous, context);
  const { apiVersion, kind } = object;
  const { oidc: sentOidc, ...rest } = object.spec;
  const { keys, registrations } = await keysAfter(sentOidc?.keys ?? [], previous, context);
  const oidc = keys.length > 0 && keys !== sentOidc?.keys ? { ...sentOidc, keys } : sentOidc;
  const lastSeen = context.target.dryRun ? previous?.object.spec.lastSeen : formatTime(context.now);

  const facts = await examineKeys(keys, previous, context);
  const writer = sponsorOf(context.caller);
  const metadata = context.caller.rules.isPublisher(writer)
    ? object.metadata
    : {
        ...object.metadata,
        managedFields: managersAfterNonPublisher(previous, object.metadata.managedFields),
      };
  const next: EndpointRecord = {
    version: record.version,
    keys: facts,
    registrations,
    writer: jsonEqual(writer, facts[0]?.sponsor) ? undefined : writer,
    contributions: contributions.length > 0 ? contributions : undefined,
    object: {
      metadata,
      spec: Object.assign(rest, { lastSeen }, oidc && { oidc }),
      apiVersion,
      kind,
    },
  };
  context.warnings.texts.push(...warningsFor(next, context));
  return next;
}
