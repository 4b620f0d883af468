// What a store's identity key says to a replica, before any contents are compared.
import type { Reading } from '#store';
import type { Facts } from './decide.js';
import {
  countData,
  covers,
  epochOf,
  identityOf,
  isOriginOf,
  type Identity,
  type Origin,
} from './identity.js';
import type { HoldingParts, State } from './parts.js';
import { sharesEndpoints } from './shared-endpoints.js';

/**
 * An acceptance counts only if it came after this replica last followed. In its own store the epoch shows
 * that. In another, seeing it arrive does, and its time does for a replica that was not running.
 */
function isAccepted(found: Identity, origin: Origin, state: State): boolean {
  const { id, accepted } = found;
  if (accepted === undefined) return false;
  if (id === origin.identity) return epochOf(found) > origin.epoch;
  if (accepted > origin.freshAt) return true;
  if (state.name !== 'holding') return false;
  const before = state.found;
  return !before || (before.id === id && before.accepted !== accepted);
}

/** @param isSound False if all that the replica has is a damaged file. */
export async function gatherFacts(
  parts: HoldingParts,
  state: State,
  { entry, revision }: Reading,
  isSound: boolean,
): Promise<Facts> {
  const { store, views, endpoints } = parts;
  const [found, origin] = [identityOf(entry), parts.own.origin()];
  const own = isSound ? (views.size > 0 ? 'data' : 'nothing') : 'damaged';
  const kindOfStore = async (): Promise<Facts['store']> => {
    if (found) return found.mark ? 'behind' : (found.state ?? 'named');
    return (await countData(store, views.all, revision)) === 0 ? 'empty' : 'unnamed';
  };
  const isRelated = async (): Promise<boolean> => {
    if (found && origin?.identity !== undefined) return isOriginOf(found, origin);
    return own === 'data' ? sharesEndpoints(store, endpoints, revision) : own === 'damaged';
  };
  return {
    own,
    store: await kindOfStore(),
    related: await isRelated(),
    released: !!found && !!origin && (covers(found, origin) || isAccepted(found, origin, state)),
    recovering: found?.recovering !== undefined,
    founding: parts.requireStore ? 'never' : 'allowed',
    writable: true,
  };
}
