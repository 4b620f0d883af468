import { EtcdStore } from '#store';
import { onCleanUp } from '../../../e2e/support/processes.js';

/** A store on /discovery, and every error that it has reported. */
export function openEtcd(endpoints, credentials) {
  const errors = [];
  const observe = (_operation, _seconds, error) => error && errors.push(error);
  const store = new EtcdStore({ endpoints, prefix: '/discovery', credentials, observe });
  onCleanUp(() => store.close());
  return { store, errors };
}

/** Starts a watch, which ends if the store gives up its connection. */
export async function watching(store) {
  const seen = { keys: [], ended: false };
  const { revision } = await store.get('k');
  await new Promise((onStart) =>
    store.watch(revision + 1, {
      onStart,
      onEvents: (events) => seen.keys.push(...events.map(({ key }) => key)),
      onEnd: () => (seen.ended = true),
    }),
  );
  return seen;
}

export const refusal = (reason) => ({ reason, outcomeUnknown: false });
