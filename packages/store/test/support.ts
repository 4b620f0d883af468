export function write(store, key, value, expected, group = key) {
  return store.commit({ key, value, expected, group, deadline: Date.now() + 30_000 });
}

/** Sets or deletes a key whatever it holds, and returns the revision. */
export async function put(store, key, value) {
  const { entry } = await store.get(key);
  return (await write(store, key, value, entry?.revision ?? 0)).revision;
}
