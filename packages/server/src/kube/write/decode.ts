// From a parsed body to a request, and from a request to the object that it asks for.
import type { Operation } from 'fast-json-patch';
import { isObject, type Resource } from '#api';
import { ApiError, notFound } from '../../errors.js';
import { addressGroup } from '../../fairness/address.js';
import type { Target } from '../../kinds/kind.js';
import { canBeStored } from '../../records/stored-format.js';
import { REQUEST_TIMEOUT_MS, type ResourceCall } from '../call.js';
import { negotiate } from '../read/presentation.js';
import { deleteOptions } from './delete-options.js';
import { applyJsonPatch, checkJsonPatch, mergePatch } from './patches.js';
import type { Received } from './receive.js';
import type { Draft, WriteRequest } from './request.js';
import { refusePrivateMaterial, validate } from './validate.js';
import type { Verb } from './verbs.js';
import { writeOptions } from './write-options.js';

/** Makes every check that does not depend on the live object. */
export function decode(call: ResourceCall, verb: Verb, body: Received): WriteRequest {
  const { parsed } = body;
  const isDelete = verb.body === 'options';
  const options = isDelete ? deleteOptions(call, parsed.value) : writeOptions(call, verb);
  const { kind, caller, tenant, namespace, name = kind.nameFor(caller) } = call;
  const target: Target = {
    kind,
    universe: caller.universe,
    namespace,
    name,
    verb: verb.name,
    manager: options.manager,
    dryRun: options.dryRun,
    deadline: body.receivedAt + REQUEST_TIMEOUT_MS,
    member: caller.name,
    keyHash: caller.keyHash,
    owner: caller.isOwner ? caller.keyHash : undefined,
    tenant,
    address: addressGroup(call.request.socket.remoteAddress),
  };
  const format = isDelete ? 'object' : negotiate(call);
  const request = { call, verb, target, options, format, parsed, draft: undefined };
  if (verb.body === 'object') return { ...request, draft: validate(request, parsed.value) };

  if (!isDelete) refusePrivateMaterial(request, parsed.value);
  if (verb.body === 'JSON Patch') checkJsonPatch(parsed.value);
  else if (!isObject(parsed.value)) throw new ApiError(400, 'a merge patch must be an object');
  if (!canBeStored(target.namespace, target.name)) throw notFound(target);
  return request;
}

/** The valid object that a request asks for. A delete asks for none. */
export function edit(request: WriteRequest, live: Resource | undefined): Draft | undefined {
  const { call, verb, parsed } = request;
  if (verb.body === 'merge patch') return validate(request, mergePatch(live, parsed.value));
  if (verb.body === 'JSON Patch')
    return validate(request, applyJsonPatch(live ?? {}, parsed.value as Operation[], call.limits));
  return request.draft;
}
