import {
  describeLimit,
  flagName,
  GROUP,
  MAX_PROBLEMS,
  printable,
  quote,
  shorten,
  type LimitName,
  type Limits,
  type Status,
  type StatusCause,
  type StatusDetails,
} from '#api';
import { StoreError } from '#store';

const REASONS = {
  400: 'BadRequest',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'NotFound',
  405: 'MethodNotAllowed',
  406: 'NotAcceptable',
  408: 'Timeout',
  409: 'Conflict',
  410: 'Expired',
  413: 'RequestEntityTooLarge',
  415: 'UnsupportedMediaType',
  417: 'BadRequest',
  422: 'Invalid',
  429: 'TooManyRequests',
  431: 'BadRequest',
  500: 'InternalError',
  503: 'ServiceUnavailable',
  504: 'Timeout',
} as const;

export type ErrorCode = keyof typeof REASONS;

interface ErrorOptions {
  reason?: string;
  details?: StatusDetails;
  /** Where a list whose page has expired can go on. */
  continue?: string;
  /** Counts the error as a refusal. It becomes a metric label, so it never holds a client's text. */
  refusal?: string;
}

/** An answer that is not a success. Its message is for the client. */
export class ApiError extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly options: ErrorOptions = {},
  ) {
    super(message);
  }

  toStatus(): Status {
    const { reason = REASONS[this.code], details } = this.options;
    const { message, code } = this;
    return {
      kind: 'Status',
      apiVersion: 'v1',
      metadata: { continue: this.options.continue },
      status: 'Failure',
      message,
      reason,
      details,
      code,
    };
  }
}

/** Something that the operator must fix before the server can start. */
export class StartupError extends Error {}

/** The object that an error is about. */
export interface Subject {
  kind: { kind: string; plural: string };
  name: string;
}

const about = ({ kind, name }: Subject): StatusDetails => ({
  name,
  group: GROUP,
  kind: kind.plural,
});
const describe = ({ kind, name }: Subject): string => `${kind.plural}.${GROUP} ${quote(name)}`;

export function notFound(subject: Subject): ApiError {
  return new ApiError(404, `${describe(subject)} not found`, { details: about(subject) });
}

export function alreadyExists(subject: Subject): ApiError {
  return new ApiError(409, `${describe(subject)} already exists`, {
    reason: 'AlreadyExists',
    details: about(subject),
  });
}

export function conflict(subject: Subject, why: string): ApiError {
  return new ApiError(409, `Operation cannot be fulfilled on ${describe(subject)}: ${why}`, {
    details: about(subject),
  });
}

export function forbidden(subject: Subject, why: string, refusal: string): ApiError {
  return new ApiError(403, `${describe(subject)} is forbidden: ${why}`, {
    details: about(subject),
    refusal,
  });
}

export function invalid(
  { kind: { kind }, name }: Subject,
  allCauses: StatusCause[],
  refusal: string = 'invalid',
): ApiError {
  const causes = allCauses
    .slice(0, MAX_PROBLEMS)
    .map((cause) => ({ ...cause, field: printable(shorten(cause.field ?? '', 400)) }));
  const lines = causes.map(({ field, message }) => `${field}: ${message}`).join(', ');
  const message = `${kind}.${GROUP} ${quote(name)} is invalid: ${causes.length > 1 ? `[${lines}]` : lines}`;
  return new ApiError(422, message, { details: { name, group: GROUP, kind, causes }, refusal });
}

/** In Kubernetes, the words that open a cause's message follow from its reason. */
const CAUSE_REASONS: Record<string, string> = {
  Forbidden: 'FieldValueForbidden',
  'Required value': 'FieldValueRequired',
  'Too long': 'FieldValueTooLong',
  'Unsupported value': 'FieldValueNotSupported',
};

/** A query parameter that kube-apiserver would refuse with 422. */
export function invalidOption(kind: string, field: string, message: string): ApiError {
  const reason = CAUSE_REASONS[message.slice(0, message.indexOf(':'))] ?? 'FieldValueInvalid';
  const details = { group: 'meta.k8s.io', kind, causes: [{ reason, field, message }] };
  return new ApiError(422, `${kind}.meta.k8s.io "" is invalid: ${field}: ${message}`, { details });
}

export function overLimit(
  code: ErrorCode,
  what: string,
  limits: Limits,
  name: LimitName,
  retryAfterSeconds: number = 1,
): ApiError {
  return new ApiError(code, `${what}; ${describeLimit(limits, name)}`, {
    refusal: flagName(limits.overrides?.[name] ?? name)
      .slice(2)
      .replaceAll('-', '_'),
    details: code === 429 ? { retryAfterSeconds } : undefined,
  });
}

export function unavailable(message: string, code: 503 | 504 = 503): ApiError {
  return new ApiError(code, message, { details: { retryAfterSeconds: 1 }, refusal: 'storage' });
}

export function blocked(universe: string): ApiError {
  const message = `universe ${universe} is blocked on this server: ask its operator to unblock it`;
  return new ApiError(403, message, { refusal: 'universe_blocked' });
}

const MISCONFIGURED = "etcd refuses this server's requests, which its operator must fix";
const CAUSES: Partial<Record<string, string>> = {
  full: 'the disk or etcd is full (etcd still takes deletes)',
  corrupt: 'etcd has found its data corrupt, which its operator must fix',
  fenced: 'this replica is holding, because the store is not the one that it knows',
  denied: MISCONFIGURED,
  too_many_operations: MISCONFIGURED,
  mixed_clusters: MISCONFIGURED,
};

/**
 * What a client is told when a write could not be stored. etcd's own words stay in the log.
 * @param repeatable The write does no harm if it is stored twice.
 */
export function writeFailure(
  { reason, outcomeUnknown }: StoreError,
  repeatable: boolean = false,
): ApiError {
  if (reason === 'too_large') {
    const message = "the object is larger than this service's etcd accepts; nothing was written";
    return new ApiError(413, message, { refusal: 'too_large_for_store' });
  }
  const cause = CAUSES[reason] ?? 'etcd is unavailable';
  if (!outcomeUnknown) return unavailable(`${cause}; nothing was written: try again`);
  const code = reason === 'timeout' ? 504 : 503;
  const message = `${cause}; the outcome is unknown: the write may or may not have been stored, so read the object or apply it again`;
  // client-go sends any request again that is answered with Retry-After.
  return repeatable
    ? unavailable(message, code)
    : new ApiError(code, message, { refusal: 'storage' });
}

export function expired(revision: number, token?: string): ApiError {
  const message = `too old resource version: ${revision}: list again, from the start`;
  return new ApiError(410, message, { continue: token });
}

/** The answer for anything that a handler threw. Only a bug gives 500. */
export function toApiError(error: unknown): ApiError {
  if (error instanceof ApiError) return error;
  if (error instanceof URIError)
    return new ApiError(400, 'the path has a malformed percent-escape');
  if (error instanceof StoreError) {
    const message =
      "etcd is unavailable: try again, or read this replica's copy with resourceVersion=0";
    return unavailable(message, error.reason === 'timeout' ? 504 : 503);
  }
  return new ApiError(500, "internal error: the server's log has the cause");
}
