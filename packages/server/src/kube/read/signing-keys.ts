// The routes of `signingkeys`. They get and list, and neither watch nor write.
import { API_VERSION, describeDropped, type DroppedKeys, type SigningKey } from '#api';
import { ApiError, notFound } from '../../errors.js';
import type { Steps } from '../../fairness/steps.js';
import { listSigningKeys } from '../../key-history/listing.js';
import type { KeyRecorder } from '../../key-history/recorder.js';
import { SIGNING_KEYS } from '../../kinds/signing-key.js';
import type { KeyIndex, UniverseKeys } from '../../publishing/universe-keys.js';
import type { Views } from '../../registry/views.js';
import { setWarnings } from '../../transport/respond.js';
import { booleanParameter, handler, integerParameter, type Call } from '../call.js';
import { newRouter, type Router } from '../express.js';
import type { Reads } from './get-and-list.js';
import { listEnvelope, negotiate, present, presentItem } from './presentation.js';
import { parseSelector } from './selectors.js';

export interface SigningKeyParts {
  reads: Reads;
  views: Views;
  keyIndex: KeyIndex;
  keyRecorder: KeyRecorder;
  retiredKeyGrace: number;
  now(this: void): number;
}

interface Page {
  items: SigningKey[];
  hasMore: boolean;
  dropped: DroppedKeys | undefined;
}

/** An answer is built whole, so it has this bound even when the client sets no limit. */
const MAX_PAGE = 500;

async function pageOf(
  { keyIndex, keyRecorder, retiredKeyGrace, now }: SigningKeyParts,
  universe: string,
  wants: (name: string) => boolean,
  limit: number,
): Promise<Page> {
  function* work(read: () => Steps<UniverseKeys>): Steps<Page> {
    const universeKeys = yield* read();
    // After the endpoints, so that a key that leaves them meanwhile is found here.
    const history = keyRecorder.historyOf(universe);
    const query = { wants, limit, now: now(), retiredKeyGrace };
    const dropped = history.dropped && {
      count: history.dropped.count,
      lastRemovedAt: new Date(history.dropped.lastRemovedAt).toISOString(),
    };
    return { ...(yield* listSigningKeys(universeKeys, history, query)), dropped };
  }
  return keyIndex.examine(universe, work);
}

/** The token is the last name of the page before. Each page shows the universe as it is by then. */
function lastNameIn(token: string | null): string {
  const text = Buffer.from(token ?? '', 'base64url').toString();
  if (!token || text.startsWith('after/')) return text.slice('after/'.length);
  throw new ApiError(400, 'the continue token is not valid: list again without it');
}

function list(parts: SigningKeyParts, call: Call): Promise<void> {
  const { query, caller, response } = call;
  if (booleanParameter(query, 'watch'))
    throw new ApiError(405, 'signingkeys cannot be watched: list them again instead');
  const [format, selector] = [negotiate(call), parseSelector(query)];
  const after = lastNameIn(query.get('continue'));
  const wanted = integerParameter(query, 'limit');
  const wants = (name: string): boolean => name > after && (!selector || selector({ name }));
  return parts.reads.derived(call, async () => {
    const limit = Math.min(wanted || MAX_PAGE, MAX_PAGE);
    const { items, hasMore, dropped } = await pageOf(parts, caller.universe, wants, limit);
    setWarnings(response, [
      ...(dropped && !after ? [describeDropped(dropped)] : []),
      ...(hasMore && !wanted
        ? [`only ${MAX_PAGE} keys fit one answer: follow its continue token`]
        : []),
    ]);
    const token = Buffer.from(`after/${items.at(-1)?.metadata.name}`).toString('base64url');
    const [envelope, field] = listEnvelope(SIGNING_KEYS, format);
    return {
      ...envelope,
      metadata: {
        resourceVersion: String(parts.views.endpoints.revision),
        continue: hasMore ? token : undefined,
      },
      dropped: format === 'object' ? dropped : undefined,
      [field]: items.map((item) => presentItem(SIGNING_KEYS, item, format)),
    };
  });
}

function get(parts: SigningKeyParts, call: Call): Promise<void> {
  const { caller, name = '' } = call;
  const format = negotiate(call);
  return parts.reads.derived(call, async () => {
    const [key] = (await pageOf(parts, caller.universe, (each) => each === name, 1)).items;
    if (!key) throw notFound({ kind: SIGNING_KEYS, name });
    return present(SIGNING_KEYS, key, format);
  });
}

export function signingKeyRoutes(parts: SigningKeyParts): Router {
  const router = newRouter();
  const path = `/apis/${API_VERSION}/${SIGNING_KEYS.plural}`;
  router.get(
    path,
    handler('list', (call) => list(parts, call)),
  );
  router.get(
    `${path}/:name`,
    handler('get', (call) => get(parts, call)),
  );
  router.route(`${path}{/:name}`).all((_request, response) => {
    response.setHeader('Allow', 'GET');
    throw new ApiError(
      405,
      'signingkeys are read-only: to take a key out, change its endpoint or use "discoveryctl revoke"',
    );
  });
  return router;
}
