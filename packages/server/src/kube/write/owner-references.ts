import { jsonEqual, quote, type ObjectMeta } from '#api';

/** As kube-apiserver does, keeps one of each and warns of the rest. */
export function withoutRepeatedOwners(metadata: ObjectMeta): {
  metadata: ObjectMeta;
  warnings: string[];
} {
  const all = metadata.ownerReferences ?? [];
  const repeated = all.filter(
    (each, index) => all.findIndex((other) => jsonEqual(each, other)) < index,
  );
  if (repeated.length === 0) return { metadata, warnings: [] };
  const uids = repeated.map(({ uid }) => quote(uid)).join(', ');
  return {
    metadata: { ...metadata, ownerReferences: all.filter((each) => !repeated.includes(each)) },
    warnings: [`metadata.ownerReferences repeats an entry, and only the first is kept: ${uids}`],
  };
}
