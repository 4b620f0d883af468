import type { Page, Store } from '../store.js';

const PAGE_BYTES = 8 * 2 ** 20;
const MIN_PAGE = 100;
/** A larger page outlives young-generation collections, and the process then keeps its memory. */
const MAX_PAGE = 500;

/** Large pages load faster, and small ones bound the memory that a page of large values takes. */
function limitAfter({ entries }: Page): number {
  const bytes = entries.reduce((sum, { value }) => sum + value.length, 1);
  return Math.max(MIN_PAGE, Math.min(MAX_PAGE, Math.floor((PAGE_BYTES * entries.length) / bytes)));
}

/** The most keys that a part should have. Below this, counting them costs etcd less than reading a page. */
const KEYS_IN_PART = 8000;

/** The last key of each part, for this many keys that go on with a hash in hex. */
function partEnds(prefix: string, keys: number): string[] {
  const digits = Math.min(3, Math.max(0, Math.ceil(Math.log2(keys / KEYS_IN_PART) / 4)));
  return Array.from(
    { length: 16 ** digits - 1 },
    (_, index) => prefix + (index + 1).toString(16).padStart(digits, '0'),
  );
}

/**
 * For each page etcd counts all the keys that remain in the range, which would make a load take the
 * square of its size. So the first page tells how many there are, and the rest is read in parts.
 */
async function* readInParts(store: Store, prefix: string, revision: number): AsyncGenerator<Page> {
  const first = await store.range({ prefix, limit: MIN_PAGE, revision });
  yield first;
  if (first.remaining === 0) return;
  let [after, limit] = [first.entries.at(-1)?.key, limitAfter(first)];
  const ends = partEnds(prefix, first.remaining).filter((end) => end > (after ?? ''));
  for (const upTo of [...ends, undefined]) {
    for (let remaining = 1; remaining > 0;) {
      const page = await store.range({ prefix, after, upTo, limit, revision });
      yield page;
      ({ remaining } = page);
      after = remaining > 0 ? page.entries.at(-1)?.key : upTo;
      limit = limitAfter(page);
    }
  }
}

/** Everything under a prefix as of one revision. Each page is read while the last one is in use. */
export async function* pagesOf(
  store: Store,
  prefix: string,
  revision: number,
): AsyncGenerator<Page> {
  const pages = readInParts(store, prefix, revision);
  for (let current = await pages.next(); !current.done;) {
    const next = pages.next();
    // A failure surfaces at the await below, and must not count as unhandled until then.
    next.catch(() => undefined);
    yield current.value;
    current = await next;
  }
}
