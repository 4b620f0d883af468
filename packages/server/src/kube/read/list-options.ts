import { isObject, tryParseJson } from '#api';
import { toKey } from '#store';
import { ApiError, invalidOption } from '../../errors.js';
import type { Kind } from '../../kinds/kind.js';
import type { RecordView } from '../../records/stored-format.js';
import { booleanParameter, integerParameter, type ResourceCall } from '../call.js';
import { negotiate, type Format } from './presentation.js';
import { parseSelector, type Selector } from './selectors.js';

export interface ListOptions {
  kind: Kind;
  view: RecordView;
  universe: string;
  tenant: string;
  /** The keys of the universe, or of one of its namespaces. */
  prefix: string;
  selector: Selector | undefined;
  format: Format;
  /** Undefined for the latest state, and 0 for any. */
  revision: number | undefined;
  exact: boolean;
  limit: number;
  /** The last key of the previous page. */
  after: string | undefined;
  watch: boolean;
  sendInitialEvents: boolean | undefined;
  bookmarks: boolean;
  timeoutSeconds: number | undefined;
}

/** In a token, in place of a revision that has expired. */
export const LATEST = -1;

/** The position is relative to the request's own prefix, so a forged token reaches nothing new. */
export function encodeContinue(revision: number, prefix: string, lastKey: string): string {
  return Buffer.from(JSON.stringify({ revision, after: lastKey.slice(prefix.length) })).toString(
    'base64url',
  );
}

function decodeContinue(
  token: string,
  prefix: string,
): Pick<ListOptions, 'revision' | 'after' | 'exact'> {
  const decoded = tryParseJson(Buffer.from(token, 'base64url').toString());
  const { revision, after } = isObject(decoded) ? decoded : {};
  if (
    typeof revision !== 'number' ||
    !Number.isSafeInteger(revision) ||
    (revision < 1 && revision !== LATEST) ||
    typeof after !== 'string'
  ) {
    throw new ApiError(400, 'the continue token is not valid: list again without it');
  }
  return {
    revision: revision === LATEST ? undefined : revision,
    after: prefix + after,
    exact: true,
  };
}

function checkMatch(
  { watch, sendInitialEvents, revision }: ListOptions,
  match: string,
  continued: boolean,
): void {
  const refuse = (message: string, field: string = 'resourceVersionMatch'): never => {
    throw invalidOption('ListOptions', field, message);
  };
  if (!['', 'Exact', 'NotOlderThan'].includes(match))
    refuse('Unsupported value: use Exact or NotOlderThan');
  if (watch) {
    if (match !== (sendInitialEvents === undefined ? '' : 'NotOlderThan')) {
      refuse(
        'Forbidden: on a watch, sendInitialEvents and resourceVersionMatch=NotOlderThan go together',
      );
    }
    return;
  }
  if (sendInitialEvents !== undefined)
    refuse('Forbidden: only a watch takes it', 'sendInitialEvents');
  if (match && continued) refuse('Forbidden: not allowed with continue');
  if (match && revision === undefined) refuse('Forbidden: not allowed without resourceVersion');
  if (match === 'Exact' && revision === 0)
    refuse('Forbidden: Exact is not allowed with resourceVersion "0"');
  if (continued && revision)
    throw new ApiError(400, 'specifying resource version is not allowed when using continue');
}

export function listOptions(call: ResourceCall): ListOptions {
  const { query, namespace, caller, tenant, kind, view } = call;
  if (namespace?.includes('/')) throw new ApiError(400, "a namespace may not contain '/'");
  const match = query.get('resourceVersionMatch') ?? '';
  const token = query.get('continue');
  const revision = integerParameter(query, 'resourceVersion');
  // As in kube-apiserver, a negative limit sets none.
  const negative = /^-\d{1,18}$/.test(query.get('limit') ?? '');
  const wanted = (!negative && integerParameter(query, 'limit')) || Infinity;
  // An informer that gets pages at version 0 goes on paging, at versions that grow stale.
  const limit = revision === 0 && !token ? Infinity : wanted;
  const options: ListOptions = {
    kind,
    view,
    universe: caller.universe,
    tenant,
    prefix: `${view.prefixOf(caller.universe)}${namespace === undefined ? '' : `${toKey(namespace)}/`}`,
    selector: parseSelector(query, call.name),
    format: negotiate(call),
    revision,
    // With a limit and no match, kube-apiserver takes a version as exact.
    exact: match === 'Exact' || (match === '' && limit < Infinity),
    limit,
    after: undefined,
    watch: booleanParameter(query, 'watch') ?? false,
    sendInitialEvents: booleanParameter(query, 'sendInitialEvents'),
    bookmarks: booleanParameter(query, 'allowWatchBookmarks') ?? false,
    timeoutSeconds: integerParameter(query, 'timeoutSeconds'),
  };
  checkMatch(options, match, Boolean(token));
  return token && !options.watch
    ? { ...options, ...decodeContinue(token, options.prefix) }
    : options;
}
