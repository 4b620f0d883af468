import type { IncomingMessage, ServerResponse } from 'node:http';
import { quote, type Limits } from '#api';
import type { ChainProof } from '#pki';
import type { Caller } from '../access/caller.js';
import { ApiError } from '../errors.js';
import type { Kind } from '../kinds/kind.js';
import type { RecordView } from '../records/stored-format.js';
import type { Route } from '../telemetry/request-stats.js';
import type { RequestHandler } from './express.js';

/** Leaves time to answer within the five seconds that clients are promised. */
export const REQUEST_TIMEOUT_MS = 4500;

/** One request by a client that has been authenticated. */
export interface Call {
  request: IncomingMessage;
  response: ServerResponse;
  caller: Caller;
  /** Judges the client again, by the policy as it is now. Throws if it is no longer a member or an owner. */
  reauthenticate: () => Caller;
  query: URLSearchParams;
  /** From the path, decoded and not yet validated. */
  namespace: string | undefined;
  name: string | undefined;
}

/** A call for objects of one kind. */
export interface ResourceCall extends Call {
  kind: Kind;
  view: RecordView;
  limits: Limits;
  /** Whose share of the limits and of the replica's time it uses. */
  tenant: string;
}

/** What the middlewares have found out about a request. */
export interface Locals {
  proof?: ChainProof;
  caller?: Caller;
  reauthenticate?: () => Caller;
  route?: Route;
  /** What the client was answered, if the request failed. */
  error?: ApiError;
}

export const localsOf = (response: ServerResponse & { locals?: Locals }): Locals =>
  (response.locals ??= {});

/** Names a route for the metrics, and hands its handler the call. */
export function handler(
  route: Route,
  handle: (call: Call) => Promise<void> | void,
): RequestHandler {
  return (request, response) => {
    const locals = localsOf(response);
    const { caller, reauthenticate } = locals;
    if (!caller || !reauthenticate) throw new Error('a route was reached without authentication');
    locals.route = route;
    const { namespace, name } = request.params as Partial<Record<string, string>>;
    const { url = '' } = request;
    const queryAt = url.indexOf('?');
    const query = new URLSearchParams(queryAt < 0 ? '' : url.slice(queryAt));
    return handle({ request, response, caller, reauthenticate, query, namespace, name });
  };
}

/** As in kube-apiserver, anything but `0` and `false` is true. */
export function booleanParameter(query: URLSearchParams, name: string): boolean | undefined {
  const value = query.get(name)?.toLowerCase();
  return value === undefined ? undefined : value !== '0' && value !== 'false';
}

export function integerParameter(query: URLSearchParams, name: string): number | undefined {
  const value = query.get(name);
  if (!value) return undefined;
  if (!/^\d{1,20}$/.test(value))
    throw new ApiError(400, `${name} must be a whole number, not ${quote(value)}`);
  return Number(value);
}
