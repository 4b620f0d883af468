import { addressGroup } from '../../fairness/address.js';
import type { Target } from '../../registry/plan.js';
import { localsOf, type ResourceCall } from '../call.js';
import { mediaTypeOf } from './body.js';
import { verbFor, type Verb } from './verbs.js';

/** Says what is asked for, and refuses what can be refused without the body. */
export function authorize(call: ResourceCall): { verb: Verb; target: Target } {
  const { request, response, kind, member, namespace, name = kind.nameFor(member) } = call;
  const verb = verbFor(request.method, mediaTypeOf(request));
  localsOf(response).route = verb.name;
  const refusal = kind.refuseWrite(member, name, verb.name);
  if (refusal) throw refusal;
  const address = addressGroup(request.socket.remoteAddress);
  const { universe } = member;
  return {
    verb,
    target: { kind, universe, namespace, name, member: member.name, address, verb: verb.name },
  };
}
