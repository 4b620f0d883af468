import { tryParseJson } from '#api';
import type { Store, View } from '#store';

const SAMPLE = 32;

/** Only format 1 is ever stored without an identity. */
function uidOf(value: string = ''): unknown {
  const record = tryParseJson(value) as { object?: { metadata?: { uid?: unknown } } } | undefined;
  return record?.object?.metadata?.uid;
}

/**
 * Whether the store has one of the view's endpoints, under the same random uid. Where there is no
 * identity to compare, this tells a snapshot from before the upgrade from a stranger's etcd, and
 * from a wiped one that members have begun to fill again through a replica of the first release.
 */
export async function sharesEndpoints(
  store: Store,
  endpoints: View<unknown>,
  revision: number,
): Promise<boolean> {
  const step = Math.ceil(endpoints.totals.items / SAMPLE);
  const sample = [...endpoints.items()].filter((_, index) => index % step === 0);
  const matches = sample.map(async ({ key, value }) => {
    const uid = uidOf((await store.get(key, revision)).entry?.value);
    return uid !== undefined && uid === uidOf(value);
  });
  return (await Promise.all(matches)).includes(true);
}
